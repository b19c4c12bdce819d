/* The integer arithmetic of TFLite Micro. It assumes two's complement, and that >> keeps the sign. */

#if defined(__GNUC__)
#define HELPER static inline __attribute__((always_inline, unused))
#else
#define HELPER static inline
#endif

/* Each step stays a function of its own, for profilers. */
#if defined(__clang__) && defined(FOR_SIZE)
#define NOINLINE __attribute__((noinline, minsize))
#elif defined(__GNUC__)
#define NOINLINE __attribute__((noinline))
#else
#define NOINLINE
#endif

HELPER int32_t larger(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

HELPER int32_t smaller(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

HELPER int32_t squared(int32_t value)
{
    return value * value;
}

HELPER int32_t clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

HELPER int32_t saturate(int32_t value)
{
#if defined(HAS_DSP)
    __asm__("ssat %0, #8, %1" : "=r"(value) : "r"(value));
    return value;
#else
    return (int8_t)value == value ? value : (value >> 31) ^ 127;
#endif
}

/* offset + a * b / 2^32, with halves rounded up, for b >= 0. */
HELPER int32_t add_high_product(int32_t offset, int32_t a, int32_t b)
{
#if defined(HAS_DSP)
    int32_t result;
    __asm__("smmlar %0, %1, %2, %3" : "=r"(result) : "r"(a), "r"(b), "r"(offset));
    return result;
#elif defined(NO_LONG_MULTIPLY)
    const int32_t a_high = a >> 16, a_low = a & 0xffff, b_high = b >> 16, b_low = b & 0xffff;
    const int32_t cross = a_high * b_low + (int32_t)((uint32_t)a_low * (uint32_t)b_low >> 16);
    const uint32_t middle = (uint32_t)(a_low * b_high) + (uint32_t)(cross & 0xffff) + 0x8000;
    return offset + a_high * b_high + (cross >> 16) + (int32_t)(middle >> 16);
#else
    return offset + (int32_t)(((int64_t)a * b + 0x80000000) >> 32);
#endif
}

#if defined(HAS_DSP)
typedef uint32_t __attribute__((aligned(1), may_alias)) any_word;

HELPER uint32_t four_bytes(const int8_t *bytes)
{
    return *(const any_word *)bytes;
}

/* Bytes x0 to x3 become the halves x1 - 127 and x3 - 127, and then 256 x0 and 256 x2 less those. */
HELPER void spread_four(uint32_t bytes, uint32_t *words, int apart)
{
    uint32_t odd, even;
    __asm__("sxtab16 %0, %1, %2, ror #8" : "=r"(odd) : "r"(0xff81ff81u), "r"(bytes));
    __asm__("ssub16 %0, %1, %2" : "=r"(even) : "r"(bytes << 8 & 0xff00ff00u), "r"(odd) : "cc");
    words[0] = odd;
    words[apart] = even;
}

/* Each half of a word holds two taps, which become one word with the first 21 bits up. Returns the next weights. */
HELPER const uint32_t *spread_taps(uint32_t *to, const uint32_t *from, int32_t count, const void *samples)
{
    (void)samples;
#pragma GCC unroll 4
    for (int32_t i = 0; i < count; i++) {
        const int32_t taps = (int32_t)from[i];
        to[2 * i] = (uint32_t)((int8_t)taps * 0x200000 + (int8_t)(taps >> 8));
        to[2 * i + 1] = (uint32_t)((int8_t)(taps >> 16) * 0x200000 + (taps >> 24));
    }
    return from + count;
}

/* The same for rows of three taps, whose fourth is zero. Three words hold four rows. */
HELPER const uint32_t *spread_threes(uint32_t *to, const uint32_t *from, int32_t count, const void *samples)
{
    (void)samples;
    for (const uint32_t *end = from + count; from < end; from += 3, to += 8) {
        const uint32_t a = from[0], b = from[1], c = from[2], rows[] = {a, a >> 24 | b << 8, b >> 16 | c << 16, c >> 8};
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            to[2 * i] = (uint32_t)((int8_t)rows[i] * 0x200000 + (int8_t)(rows[i] >> 8));
            to[2 * i + 1] = (uint32_t)((int8_t)(rows[i] >> 16) * 0x200000);
        }
    }
    return from;
}

/* Each word becomes its low half, a weight, and then the address that its high half points to among the samples. */
HELPER const uint32_t *spread_places(uint32_t *to, const uint32_t *from, int32_t count, const void *samples)
{
#pragma GCC unroll 4
    for (int32_t i = 0; i < count; i++) {
        const uint32_t entry = from[i];
        to[2 * i] = (uint32_t)(int16_t)entry;
        to[2 * i + 1] = (uintptr_t)samples + (entry >> 16);
    }
    return from + count;
}

/* Each four bits choose a word of weights. Returns the next bits. */
HELPER const uint8_t *words_from_bits(uint32_t *to, const uint8_t *bits, int32_t bytes, const uint32_t *fours)
{
#pragma GCC unroll 4
    for (; bytes > 0; bytes--, to += 2) {
        const uint32_t eight = *bits++;
        to[0] = fours[eight & 15];
        to[1] = fours[eight >> 4];
    }
    return bits;
}

/* An entry holds a weight below its distance from the last, and 0 ends them. Returns the next entries. */
HELPER const uint16_t *words_from_list(uint32_t *to, const uint16_t *entries, int32_t words)
{
    typedef uint16_t __attribute__((may_alias)) half;
    half *halves = (half *)(void *)to;
#pragma GCC unroll 4
    for (int32_t i = 0; i < words; i++) to[i] = 0;
    for (uint32_t entry, at = (uint32_t)-1; (entry = *entries++) != 0;) {
        at += entry >> 8;
        halves[at / 2] = (uint16_t)(halves[at / 2] + ((uint32_t)(int8_t)entry << at % 2 * 8));
    }
    return entries;
}

/* Each half of `offsets` is added to the samples first. Neither pointer need be aligned. */
HELPER uint32_t add_four_products(uint32_t sum, const int8_t *samples, const int8_t *weights, uint32_t offsets)
{
    uint32_t x = four_bytes(samples), w = four_bytes(weights), even_x, even_w;
    __asm__("sxtab16 %[even_x], %[offsets], %[x]\n\t"
            "sxtab16 %[x], %[offsets], %[x], ror #8\n\t"
            "sxtb16 %[even_w], %[w]\n\t"
            "sxtb16 %[w], %[w], ror #8\n\t"
            "smlad %[sum], %[even_x], %[even_w], %[sum]\n\t"
            "smlad %[sum], %[x], %[w], %[sum]"
            : [sum] "+&r"(sum), [x] "+&r"(x), [w] "+&r"(w), [even_x] "=&r"(even_x), [even_w] "=&r"(even_w)
            : [offsets] "r"(offsets));
    return sum;
}
#endif

/* a * b / 2^31, with halves rounded up. */
HELPER int32_t multiply_q31(int32_t a, int32_t b)
{
    return (int32_t)(((int64_t)a * b + 0x40000000) >> 31);
}

/* value / 2^bits, with halves rounded away from zero. */
HELPER int32_t shift_right(int32_t value, int32_t bits)
{
    const uint32_t mask = ((uint32_t)1 << bits) - 1;
    return (value >> bits) + (((uint32_t)value & mask) > (mask >> 1) + (value < 0));
}

HELPER int32_t divide_rounding(int32_t value, int32_t count)
{
    return (value > 0 ? value + count / 2 : value - count / 2) / count;
}

HELPER int32_t scale_exactly(int32_t value, int32_t multiplier, int32_t left, int32_t right)
{
    return shift_right(multiply_q31((int32_t)((uint32_t)value << left), multiplier), right);
}

typedef struct {
    uint32_t bias;
    int32_t multiplier, left, right;
} exact_scale;

HELPER int32_t rescale_exactly(uint32_t sum, exact_scale scale, int32_t zero_point)
{
    const int32_t value = scale_exactly((int32_t)(sum + scale.bias), scale.multiplier, scale.left, scale.right);
    return saturate(clamp(value, -256, 256) + zero_point);
}

/* The same result in four instructions, where export has proved that the sum fits 31 bits. */
typedef struct {
    uint32_t twice_bias;
    int32_t multiplier;
    int32_t offset; /* The zero point plus a half, shifted left. */
    int32_t shift;
} quick_scale;

HELPER int32_t rescale_quickly(uint32_t twice_sum, quick_scale scale, int keeps_negatives)
{
    const int32_t value = (int32_t)(twice_sum + scale.twice_bias);
    const int32_t rounded = add_high_product(scale.offset, value, scale.multiplier);
    return saturate((keeps_negatives ? rounded + (value >> 31) : rounded) >> scale.shift);
}

/* All the channels at one position of an image, or padding beyond its edges. */
HELPER const int8_t *pixel(const int8_t *image, int y, int x, int height, int width, int channels, const int8_t *padding)
{
    return (unsigned)y < (unsigned)height && (unsigned)x < (unsigned)width ? image + (y * width + x) * channels : padding;
}

HELPER void copy(int8_t *to, const int8_t *from, int32_t bytes)
{
    int32_t i = 0;
#if defined(HAS_DSP)
    for (; i < bytes / 4 * 4; i += 4) *(any_word *)(to + i) = four_bytes(from + i);
#endif
    for (; i < bytes; i++) to[i] = from[i];
}

HELPER void fill(int8_t *to, int8_t value, int32_t bytes)
{
    int32_t i = 0;
#if defined(HAS_DSP)
    for (; i < bytes / 4 * 4; i += 4) *(any_word *)(to + i) = (uint8_t)value * 0x01010101u;
#endif
    for (; i < bytes; i++) to[i] = value;
}

/* Several neighbouring positions of an image. If any lies beyond its edges, they are put together in `room`. */
HELPER const int8_t *run_at(
    const int8_t *image, int y, int x, int height, int width, int channels, int count, int8_t *room, int8_t padding)
{
    const int in_row = (unsigned)y < (unsigned)height;
    if (in_row && x >= 0 && x + count <= width) return image + (y * width + x) * channels;
    for (int8_t *to = room; count > 0; count--, x++, to += channels) {
        if (in_row && (unsigned)x < (unsigned)width) copy(to, image + (y * width + x) * channels, channels);
        else fill(to, padding, channels);
    }
    return room;
}

/* Copies `count` columns of `width` bytes, `spacing` apart, out of a ring of `length`. Returns their end. */
HELPER int8_t *gather(
    int8_t *to, const int8_t *ring, int32_t place, int32_t length, int32_t spacing, int32_t count, int32_t width)
{
    for (; count > 0; count--, place += spacing, to += width) {
        if (place >= length) place -= length;
        copy(to, ring + place * width, width);
    }
    return to;
}

typedef struct {
    const uint8_t *next;
    uint32_t held; /* Unread bits, under a 1 that marks their end. */
} bit_reader;

HELPER uint32_t next_bit(bit_reader *bits)
{
    const uint32_t held = bits->held == 1 ? *bits->next++ | 0x100u : bits->held;
    bits->held = held >> 1;
    return held & 1;
}

/* `powers` holds e^-distance in Q31. The reciprocal of their sum takes three Newton steps. */
HELPER void softmax(const int8_t *input, int8_t *output, int classes, const int32_t *powers)
{
    int32_t top = -128, bits = 32;
    uint32_t total = 0;
    for (int i = 0; i < classes; i++) top = larger(top, input[i]);
    for (int i = 0; i < classes; i++) total += (uint32_t)shift_right(powers[top - input[i]], 12);
    for (; total < 0x80000000u; total <<= 1) bits--;
    const int32_t half = (int32_t)(total >> 1);
    int32_t guess = 1515870810 + multiply_q31(half, -1010580540);
    for (int i = 0; i < 3; i++) guess += 4 * multiply_q31(guess, 0x20000000 - multiply_q31(half, guess));
    const int32_t reciprocal = guess >= 0x40000000 ? 0x7fffffff : 2 * guess;
    for (int i = 0; i < classes; i++) {
        const int32_t share = multiply_q31(powers[top - input[i]], reciprocal);
        output[i] = (int8_t)saturate((bits + 3 > 31 ? 0 : shift_right(share, bits + 3)) - 128);
    }
}
