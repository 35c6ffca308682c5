/* The number type that the engine is written over.
 *
 * A `pack` is one SIMD register of WIDTH doubles. BY_LANES, a `real` is a pack that holds one
 * problem a lane. Otherwise it is a double, and a pack holds PER neighbours in a row. Lanes
 * never branch apart: a `mask` says which of them an operation concerns. */

#if defined(__OPTIMIZE__) && !defined(__SANITIZE_ADDRESS__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* For the body of a loop over a step's cells. There is usually one cell, so whatever a compiler
 * would lift out of that loop is wasted work. */
#define APART static __attribute__((noinline))

typedef double pack __attribute__((vector_size(8 * WIDTH)));

#if BY_LANES
enum { LANES = WIDTH, PER = 1 };
typedef pack real;
typedef __typeof__((pack){0} < (pack){0}) mask;
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH)));
#define LANE(x, l) ((x)[l])

INLINE real splat(double x) {
    return x - (real){0};
}

INLINE mask unless(mask m) {
    return ~m;
}

INLINE real pick(mask m, real yes, real no) {
    return (real)((m & (mask)yes) | (~m & (mask)no));
}

INLINE bool any(mask m) {
#if WIDTH == 8
    return _mm512_movepi64_mask((__m512i)m) != 0;
#elif WIDTH == 4
    return _mm256_movemask_pd((__m256d)m) != 0;
#else
    return (m[0] | m[1]) != 0;
#endif
}

INLINE real total(pack x) {
    return x;
}
#else
enum { LANES = 1, PER = WIDTH };
typedef double real;
typedef int mask;
typedef uint64_t bits;
#define LANE(x, l) ((&(x))[l])

INLINE real splat(double x) {
    return x;
}

INLINE mask unless(mask m) {
    return !m;
}

INLINE real pick(mask m, real yes, real no) {
    return m ? yes : no;
}

INLINE bool any(mask m) {
    return m;
}

INLINE real total(pack x) {
#if WIDTH == 8
    return _mm512_reduce_add_pd(x);
#elif WIDTH == 4
    return (x[0] + x[2]) + (x[1] + x[3]);
#else
    return x[0] + x[1];
#endif
}
#endif

#define ZERO splat(0)
#define ONE splat(1)
#define NONE (ONE < ZERO)

typedef union {
    real value;
    bits pattern;
} Word;

INLINE real only(mask m, real x) {
    return pick(m, x, ZERO);
}

INLINE real larger(real a, real b) {
    return pick(a > b, a, b);
}

INLINE real magnitude(real x) {
    Word word = {x};
    word.pattern &= ~(UINT64_C(1) << 63);
    return word.value;
}

/* 1/x where m holds, and 0 elsewhere. */
INLINE real inverse(mask m, real x) {
    return only(m, 1 / pick(m, x, ONE));
}

/* A product of positive numbers as mantissa 2^exponent, to sum logarithms without taking any.
 */
typedef struct {
    real mantissa;
    bits exponent;
} Product;

INLINE void multiply_in(Product *product, real factor) {
    Word word = {product->mantissa * factor};
    product->exponent += (word.pattern >> 52) - 1023;
    word.pattern = (word.pattern & ((UINT64_C(1) << 52) - 1)) | UINT64_C(1023) << 52;
    product->mantissa = word.value;
}

INLINE double log_of(const Product *product, int lane) {
    return log(LANE(product->mantissa, lane)) +
           log(2) * (double)(int64_t)LANE(product->exponent, lane);
}
