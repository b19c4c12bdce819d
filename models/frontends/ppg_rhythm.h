/* From an epoch's beat intervals to a network's input. The host does the same in somnedge's ppg_rhythm.py. */

enum {
    PPG_COVER, PPG_INTERVAL, PPG_FAST, PPG_MIDDLE, PPG_SLOW, PPG_SHORTEST, PPG_LONGEST, PPG_SPEEDING, PPG_SLOWING,
    PPG_LAG_1, PPG_LAG_2, PPG_TROUGH, PPG_CREST, PPG_TILT, PPG_CHANGE, PPG_CHANGE_SIZE, PPG_MEASURES
};

#define PPG_LIMIT 1023

typedef struct {
    int32_t usual[PPG_MEASURES]; /* Raised by PPG_LIMIT, in 256ths. */
    int32_t seen, last_interval;
    bool had_pulse;
} ppg_history;

static inline int32_t ppg_size(int32_t value)
{
    return value < 0 ? -value : value;
}

static inline int32_t ppg_larger(int32_t one, int32_t other)
{
    return one > other ? one : other;
}

static inline int32_t ppg_within(int32_t value, int32_t lowest, int32_t highest)
{
    return value < lowest ? lowest : value > highest ? highest : value;
}

/* The first and the last beat stand in for those beyond them. */
static int32_t ppg_sum_near(const int16_t *values, int count, int beat, int reach)
{
    int32_t total = 0;
    for (int at = beat - reach; at <= beat + reach; at++) total += values[ppg_within(at, 0, count - 1)];
    return total;
}

/* Turns intervals into their distance from the mean, in 1024ths of it, and returns that mean. */
static int32_t ppg_shares(int16_t *intervals, int count)
{
    int32_t before = intervals[0], total = 0;
    for (int i = 0; i < count; i++) {
        const int32_t own = intervals[i], after = intervals[i + (i + 1 < count)];
        const int32_t median = before < after ? ppg_within(own, before, after) : ppg_within(own, after, before);
        /* A premature beat and its pause say nothing of sleep. */
        if (8 * ppg_size(own - median) > median) intervals[i] = (int16_t)median;
        total += intervals[i];
        before = own;
    }
    const int32_t mean = total / count;
    for (int i = 0; i < count; i++) intervals[i] = (int16_t)(1024 * intervals[i] / mean - 1024);
    return mean;
}

static void ppg_measure_likeness(const int16_t *fast, int count, int32_t *measures)
{
    int64_t power = 625 * count;
    for (int i = 0; i < count; i++) power += (int32_t)fast[i] * fast[i];
    int32_t trough = INT32_MAX, crest = INT32_MIN;
    for (int lag = 1; lag <= 8; lag++) {
        int64_t total = power;
        for (int i = lag; i < count; i++) total += (int32_t)fast[i] * fast[i - lag];
        const int32_t likeness = (int32_t)((uint64_t)total * 1024 / (uint64_t)power) - 1024;
        if (lag == 1) measures[PPG_LAG_1] = likeness;
        if (lag == 2) measures[PPG_LAG_2] = likeness + 384;
        if (lag > 2) crest = ppg_larger(crest, likeness);
        if (likeness < trough) trough = likeness;
    }
    measures[PPG_TROUGH] = trough + 512;
    measures[PPG_CREST] = crest - 384;
}

/* Up to PPG_TILT. The intervals are overwritten. */
static void ppg_measure(int16_t *intervals, int count, int32_t *measures)
{
    int16_t fast[PPG_MOST_BEATS];
    int32_t covered = 0, quick = 0, middle = 0, slow = 0, shortest = 0, longest = 0, speeding = 0, slowing = 0, tilt = 0;
    for (int i = 0; i < count; i++) covered += intervals[i];
    const int32_t mean = ppg_shares(intervals, count);
    const int16_t *shares = intervals;
    for (int i = 0; i < count; i++) {
        const int32_t of_3 = ppg_sum_near(shares, count, i, 1), of_5 = ppg_sum_near(shares, count, i, 2);
        const int32_t of_13 = ppg_sum_near(shares, count, i, 6);
        const int32_t later = ppg_sum_near(shares, count, (int)ppg_within(i + 6, 0, count - 1), 1);
        fast[i] = (int16_t)(5 * shares[i] - of_5);
        quick += ppg_size(fast[i]);
        middle += ppg_size(13 * of_5 - 5 * of_13);
        slow += ppg_size(of_13);
        shortest = ppg_larger(shortest, -of_3);
        longest = ppg_larger(longest, of_3);
        speeding = ppg_larger(speeding, of_3 - later);
        slowing = ppg_larger(slowing, later - of_3);
        tilt += shares[i] * ppg_within(2 * i + 1 - count, -1, 1);
    }
    measures[PPG_COVER] = ppg_within(covered / 32 - 796, -PPG_LIMIT, 0);
    measures[PPG_INTERVAL] = 4 * (ppg_log(mean) - 2464);
    measures[PPG_FAST] = ppg_log(quick / count + 15) - 1600;
    measures[PPG_MIDDLE] = ppg_log(middle / count + 195) - 2560;
    measures[PPG_SLOW] = ppg_log(slow / count + 39) - 2048;
    measures[PPG_SHORTEST] = ppg_log(shortest + 24) - 1920;
    measures[PPG_LONGEST] = ppg_log(longest + 24) - 1920;
    measures[PPG_SPEEDING] = ppg_log(speeding + 24) - 1984;
    measures[PPG_SLOWING] = ppg_log(slowing + 24) - 1984;
    measures[PPG_TILT] = ppg_signed_log(tilt, 512);
    ppg_measure_likeness(fast, count, measures);

    /* In a heart that hardly varies, the pulse wave's own timing noise would decide these. */
    static const int16_t floors[] = {150, -70, -70, -10, -10, -10, -10};
    const int32_t trust = ppg_within(measures[PPG_MIDDLE] + 206, 0, 256);
    for (int i = PPG_LAG_1; i <= PPG_CREST; i++) measures[i] = (measures[i] + 2048) * trust / 256 - 8 * trust;
    for (int i = PPG_FAST; i <= PPG_SLOWING; i++) measures[i] = ppg_larger(measures[i], floors[i - PPG_FAST]);
}

static inline int8_t ppg_feature(int32_t measure)
{
    return (int8_t)(ppg_within((measure + 4 + 4096) / 8 - 512, -128, 127));
}

/* Each measure, and then each less its mean of the last two hours. */
static void ppg_features(ppg_history *history, int16_t *intervals, int count, int8_t features[2 * PPG_MEASURES])
{
    if (count == 0) {
        for (int i = 0; i < 2 * PPG_MEASURES; i++) features[i] = i == PPG_COVER ? -128 : 0;
        history->had_pulse = false;
        return;
    }
    int32_t measures[PPG_MEASURES];
    ppg_measure(intervals, count, measures);
    const int32_t interval = ppg_within(measures[PPG_INTERVAL], -PPG_LIMIT, PPG_LIMIT);
    const int32_t change = history->had_pulse ? interval - history->last_interval : 0;
    measures[PPG_CHANGE] = ppg_signed_log(change, 32);
    measures[PPG_CHANGE_SIZE] = history->had_pulse ? ppg_log(ppg_size(change) + 8) - 1472 : 0;
    history->last_interval = interval;
    history->had_pulse = true;
    history->seen += history->seen < 256;
    for (int i = 0; i < PPG_MEASURES; i++) {
        const int32_t raised = ppg_within(measures[i], -PPG_LIMIT, PPG_LIMIT) + PPG_LIMIT;
        history->usual[i] = (history->usual[i] * (history->seen - 1) + 256 * raised) / history->seen;
        features[i] = ppg_feature(raised - PPG_LIMIT);
        features[PPG_MEASURES + i] = ppg_feature(raised - history->usual[i] / 256);
    }
}
