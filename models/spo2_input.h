/* From SpO2 to a network's input. The host does the same in somnedge's spo2_input.py. */

static inline bool spo2_is_valid(int32_t hundredths)
{
    return hundredths >= 5000 && hundredths <= 10000;
}

/* Takes `mean` off valid samples, or their own if that is 0. A value out of range clamps; it never wraps. */
static inline void spo2_prepare(
    const int16_t *samples, int8_t *input, int32_t count, int32_t mean, int32_t multiplier, int32_t offset, int shift)
{
    if (mean == 0) {
        for (int32_t i = 0; i < count; i++) mean += samples[i];
        mean = (mean + count / 2) / count;
    }
    for (int32_t i = 0; i < count; i++) {
        int32_t level = (samples[i] - mean) * multiplier + offset;
        level = level < 0 ? 0 : level >> shift;
        input[i] = (int8_t)((level > 255 ? 255 : level) - 128);
    }
}
