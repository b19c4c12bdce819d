/* From 30 s of pulse wave to its beat intervals. The host does the same in somnedge's ppg_beats.py. */

#define PPG_EPOCH_SAMPLES 750
#define PPG_HIGHEST_COUNT 0xFFFFFF
#define PPG_MOST_BEATS 96
#define PPG_SAMPLE_MS 40
#define PPG_DRIFT_SPAN 32

typedef struct {
    int32_t slopes[PPG_EPOCH_SAMPLES];
    int32_t recent[4];
    int32_t lowest, highest;
    int filled, missing, whole_run, at_lowest, at_highest;
} ppg_epoch;

static void ppg_start_epoch(ppg_epoch *epoch)
{
    epoch->filled = epoch->missing = epoch->whole_run = epoch->at_lowest = epoch->at_highest = 0;
    epoch->lowest = PPG_HIGHEST_COUNT;
    epoch->highest = 0;
}

/* Keeps the slope over five samples, or 0 if one is missing. True once the epoch is full. */
static bool ppg_add_sample(ppg_epoch *epoch, int32_t count)
{
    int32_t *recent = epoch->recent, slope = 0;
    if (count < 0 || count > PPG_HIGHEST_COUNT) {
        epoch->missing++;
        epoch->whole_run = 0;
    } else {
        if (count < epoch->lowest) epoch->lowest = count, epoch->at_lowest = 0;
        if (count > epoch->highest) epoch->highest = count, epoch->at_highest = 0;
        epoch->at_lowest += count == epoch->lowest;
        epoch->at_highest += count == epoch->highest;
        if (++epoch->whole_run > 4) slope = count + 2 * recent[0] - 2 * recent[2] - recent[3];
        for (int i = 3; i > 0; i--) recent[i] = recent[i - 1];
        recent[0] = count;
    }
    epoch->slopes[epoch->filled] = slope;
    return ++epoch->filled == PPG_EPOCH_SAMPLES;
}

static inline int32_t ppg_slope(const int32_t *slopes, int at)
{
    return at >= 0 && at < PPG_EPOCH_SAMPLES ? slopes[at] : 0;
}

/* Takes off each slope their mean over 1.3 s, which is breathing and drift. */
static void ppg_level(int32_t *slopes)
{
    enum { HALF = PPG_DRIFT_SPAN / 2 };
    int32_t earlier[HALF], total = 0;
    for (int at = 0; at < HALF; at++) total += slopes[at];
    for (int at = 0; at < PPG_EPOCH_SAMPLES; at++) {
        total += ppg_slope(slopes, at + HALF) - (at < HALF ? 0 : earlier[at % HALF]);
        earlier[at % HALF] = slopes[at];
        if (slopes[at] != 0) slopes[at] -= total >= 0 ? total / PPG_DRIFT_SPAN : ~(~total / PPG_DRIFT_SPAN);
    }
}

/* A pulse arrives faster than it fades. Every 2 s has a vote, so that a jolt cannot decide. */
static void ppg_turn_upright(int32_t *slopes)
{
    int votes = 0;
    for (int start = 0; start < PPG_EPOCH_SAMPLES; start += 50) {
        int32_t lowest = slopes[start], highest = slopes[start];
        for (int at = start; at < start + 50; at++) {
            if (slopes[at] < lowest) lowest = slopes[at];
            if (slopes[at] > highest) highest = slopes[at];
        }
        votes += (highest + lowest > 0) - (highest + lowest < 0);
    }
    for (int at = 0; votes < 0 && at < PPG_EPOCH_SAMPLES; at++) slopes[at] = -slopes[at];
}

/* The steepest slope nearby, and not far below any further off, as a dicrotic wave and noise are. */
static bool ppg_is_beat(const int32_t *slopes, int at)
{
    const int32_t peak = slopes[at];
    if (peak <= 0 || ppg_slope(slopes, at - 1) == 0 || ppg_slope(slopes, at + 1) == 0) return false;
    for (int away = 1; away <= 25; away++) {
        const int32_t before = ppg_slope(slopes, at - away), after = ppg_slope(slopes, at + away);
        const int32_t rival = before > after ? before : after;
        if (away <= 7 ? before >= peak || after > peak : 8 * peak < (away <= 13 ? 5 : 3) * rival) return false;
    }
    return true;
}

/* Mains hum repeats itself too. But it turns faster than a sine of 3.9 Hz, and its beats hardly stand out. */
static bool ppg_is_hum(const int32_t *slopes, int beats, int64_t peaks)
{
    int32_t last = slopes[0];
    int64_t size = last < 0 ? -last : last, turn = 0;
    for (int at = 1; at < PPG_EPOCH_SAMPLES; at++) {
        const int32_t slope = slopes[at], change = slope - last;
        size += slope < 0 ? -slope : slope;
        turn += change < 0 ? -change : change;
        last = slope;
    }
    return 16 * turn >= 15 * size && 8 * size * beats >= 3 * PPG_EPOCH_SAMPLES * peaks;
}

/* Counts where the wave goes the same way around two beats, and where not. The nearest samples rise in any peak. */
static void ppg_compare(const int32_t *slopes, int earlier, int later, int *alike, int *unlike)
{
    for (int away = -12; away <= 12; away += away == -3 ? 6 : 1) {
        const int32_t one = ppg_slope(slopes, earlier + away), other = ppg_slope(slopes, later + away);
        if (one == 0 || other == 0) continue;
        if ((one < 0) == (other < 0)) ++*alike;
        else ++*unlike;
    }
}

/* Finds none in hum. A pulse's beats go alike at least two times in three, and the peaks of noise one in two. */
static int ppg_find_intervals(const int32_t *slopes, int16_t *intervals, bool *are_alike)
{
    int count = -1, last_at = 0, alike = 0, unlike = 0;
    int64_t peaks = 0;
    int32_t last_ms = 0;
    for (int at = 0; at < PPG_EPOCH_SAMPLES; at++) {
        if (!ppg_is_beat(slopes, at)) continue;
        /* A parabola through three slopes places the beat between the samples. */
        const uint32_t rise = (uint32_t)(slopes[at] - slopes[at - 1]), fall = (uint32_t)(slopes[at] - slopes[at + 1]);
        const int32_t now_ms = PPG_SAMPLE_MS * at + (int32_t)((uint64_t)PPG_SAMPLE_MS * rise / (rise + fall));
        if (count >= 0) {
            intervals[count] = (int16_t)(now_ms - last_ms);
            ppg_compare(slopes, last_at, at, &alike, &unlike);
        }
        count++;
        last_ms = now_ms;
        last_at = at;
        peaks += slopes[at];
    }
    *are_alike = alike >= 2 * unlike && alike + unlike >= 100;
    return count < 0 || ppg_is_hum(slopes, count + 1, peaks) ? 0 : count;
}

static int32_t ppg_median(const int16_t *values, int count)
{
    int32_t median = INT16_MAX;
    for (int i = 0; i < count; i++) {
        int not_above = 0;
        for (int j = 0; j < count; j++) not_above += values[j] <= values[i];
        if (not_above > count / 2 && values[i] < median) median = values[i];
    }
    return median;
}

/* Writes a full epoch's sound intervals, in ms, and returns their number, which is 0 without a pulse. */
static int ppg_intervals(ppg_epoch *epoch, int16_t intervals[PPG_MOST_BEATS])
{
    const int stuck = epoch->at_lowest > epoch->at_highest ? epoch->at_lowest : epoch->at_highest;
    if (epoch->missing > PPG_EPOCH_SAMPLES / 5 || stuck > PPG_EPOCH_SAMPLES / 8) return 0;
    ppg_level(epoch->slopes);
    ppg_turn_upright(epoch->slopes);
    bool are_alike;
    const int count = ppg_find_intervals(epoch->slopes, intervals, &are_alike);
    const int32_t median = ppg_median(intervals, count);
    if (median > 2200) return 0;
    int sound = 0;
    int32_t steady_ms = 0, last = 0;
    for (int i = 0; i < count; i++) {
        const int32_t interval = intervals[i], change = interval > last ? interval - last : last - interval;
        last = interval;
        if (interval < 300 || interval > 2200 || 3 * interval < 2 * median || 2 * interval > 3 * median) continue;
        if (8 * change <= interval) steady_ms += interval;
        intervals[sound++] = (int16_t)interval;
    }
    /* Noise has peaks too, but one gap between them is seldom like the last. */
    return steady_ms >= (are_alike ? 12000 : 18000) ? sound : 0;
}
