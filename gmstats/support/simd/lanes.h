/* One SIMD register of doubles, as wide as the build allows. _lanes.pxd is its face in Cython. */
#ifndef GMSTATS_LANES_H
#define GMSTATS_LANES_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "portable.h"

#ifdef GMSTATS_PLAIN_C
#include "lanes_plain.h"
#else

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#if LANES > 2 && !defined(__clang__) && !defined(_IMMINTRIN_H_INCLUDED)
/* GCC takes over half a second to read all of immintrin.h, so take only the parts that are used. */
#include <smmintrin.h>
#define _IMMINTRIN_H_INCLUDED
#include <avxintrin.h>
#include <avx2intrin.h>
#if LANES == 8
#include <avx512fintrin.h>
#include <avx512dqintrin.h>
#endif
#undef _IMMINTRIN_H_INCLUDED
#elif LANES > 2
#include <immintrin.h>
#endif

#define LANE_OP static inline __attribute__((always_inline))

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef uint64_t lane_bits __attribute__((vector_size(8 * LANES)));
typedef float lane_singles __attribute__((vector_size(4 * LANES)));

/* A whole register of floats. A pointer to it may point anywhere in an array of floats. */
#define SINGLES (2 * LANES)
typedef float singles __attribute__((vector_size(4 * SINGLES), aligned(4), may_alias));

LANE_OP lanes lanes_splat(double x) { return x - (lanes){0}; }
LANE_OP lanes lanes_load(const double *p) { lanes v; memcpy(&v, p, sizeof v); return v; }
LANE_OP void lanes_store(double *p, lanes v) { memcpy(p, &v, sizeof v); }
/* For a value that is used several times, which GCC might otherwise load again for each. */
LANE_OP lanes lanes_load_once(const double *p) {
    lanes v = lanes_load(p);
#if LANES > 2
    __asm__("" : "+v"(v));
#endif
    return v;
}
LANE_OP lanes lanes_reciprocal(lanes v) { return 1.0 / v; }
LANE_OP lanes lanes_abs(lanes v) { return (lanes)((lane_bits)v & (UINT64_MAX >> 1)); }

LANE_OP void lanes_store_single(float *p, lanes v) {
    lane_singles narrow = __builtin_convertvector(v, lane_singles);
    memcpy(p, &narrow, sizeof narrow);
}

/* a > b ? yes : no */
LANE_OP lanes lanes_if_above(lanes a, lanes b, lanes yes, lanes no) {
#if LANES == 8
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), no, yes);
#else
    lane_bits mask = (lane_bits)(a > b);
    return (lanes)((mask & (lane_bits)yes) | (~mask & (lane_bits)no));
#endif
}

/* "first" reads or writes min(n, LANES) values for n >= 1; the other lanes read as zero.
   "above" has bit k set where a[k] > b[k]. */
#if LANES == 8
LANE_OP __mmask8 lanes_mask(ptrdiff_t n) { return n >= 8 ? 255 : (1u << n) - 1; }
LANE_OP lanes lanes_load_first(const double *p, ptrdiff_t n) {
    return _mm512_maskz_loadu_pd(lanes_mask(n), p);
}
LANE_OP void lanes_store_first(double *p, lanes v, ptrdiff_t n) {
    _mm512_mask_storeu_pd(p, lanes_mask(n), v);
}
LANE_OP lanes lanes_load_single(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
LANE_OP lanes lanes_max(lanes a, lanes b) { return _mm512_max_pd(a, b); }
LANE_OP lanes lanes_min(lanes a, lanes b) { return _mm512_min_pd(a, b); }
LANE_OP unsigned lanes_above(lanes a, lanes b) { return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ); }
LANE_OP double lanes_total(lanes v) { return _mm512_reduce_add_pd(v); }
LANE_OP double lanes_largest(lanes v) { return _mm512_reduce_max_pd(v); }
LANE_OP lanes lanes_add_neighbours(lanes a, lanes b) {
    return _mm512_unpacklo_pd(a, b) + _mm512_unpackhi_pd(a, b);
}
LANE_OP lanes lanes_add_pairs(lanes a, lanes b) {
    return _mm512_shuffle_f64x2(a, b, 0x88) + _mm512_shuffle_f64x2(a, b, 0xdd);
}
LANE_OP lanes lanes_totals(const lanes *v) {
    return lanes_add_pairs(
        lanes_add_pairs(lanes_add_neighbours(v[0], v[1]), lanes_add_neighbours(v[2], v[3])),
        lanes_add_pairs(lanes_add_neighbours(v[4], v[5]), lanes_add_neighbours(v[6], v[7])));
}
#elif LANES == 4
LANE_OP __m256i lanes_mask(ptrdiff_t n) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_setr_epi64x(0, 1, 2, 3));
}
LANE_OP lanes lanes_load_first(const double *p, ptrdiff_t n) {
    if (n >= 4) return lanes_load(p); /* a masked load is slow on some processors */
    return _mm256_maskload_pd(p, lanes_mask(n));
}
LANE_OP void lanes_store_first(double *p, lanes v, ptrdiff_t n) {
    if (n >= 4) lanes_store(p, v); else _mm256_maskstore_pd(p, lanes_mask(n), v);
}
LANE_OP lanes lanes_load_single(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
LANE_OP lanes lanes_max(lanes a, lanes b) { return _mm256_max_pd(a, b); }
LANE_OP lanes lanes_min(lanes a, lanes b) { return _mm256_min_pd(a, b); }
LANE_OP unsigned lanes_above(lanes a, lanes b) { return _mm256_movemask_pd((lanes)(a > b)); }
LANE_OP double lanes_total(lanes v) { return (v[0] + v[2]) + (v[1] + v[3]); }
LANE_OP double lanes_largest(lanes v) {
    v = lanes_max(v, (lanes){v[2], v[3], v[0], v[1]});
    return v[0] > v[1] ? v[0] : v[1];
}
LANE_OP lanes lanes_totals(const lanes *v) {
    lanes low = _mm256_hadd_pd(v[0], v[1]), high = _mm256_hadd_pd(v[2], v[3]);
    return _mm256_permute2f128_pd(low, high, 0x20) + _mm256_permute2f128_pd(low, high, 0x31);
}
#else
LANE_OP lanes lanes_load_first(const double *p, ptrdiff_t n) {
    return n > 1 ? lanes_load(p) : (lanes){p[0], 0};
}
LANE_OP void lanes_store_first(double *p, lanes v, ptrdiff_t n) {
    if (n > 1) lanes_store(p, v); else p[0] = v[0];
}
LANE_OP lanes lanes_load_single(const float *p) { return (lanes){p[0], p[1]}; }
LANE_OP lanes lanes_max(lanes a, lanes b) { return lanes_if_above(a, b, a, b); }
LANE_OP lanes lanes_min(lanes a, lanes b) { return lanes_if_above(b, a, a, b); }
LANE_OP unsigned lanes_above(lanes a, lanes b) { return (a[0] > b[0]) | (a[1] > b[1]) << 1; }
LANE_OP double lanes_total(lanes v) { return v[0] + v[1]; }
LANE_OP lanes lanes_totals(const lanes *v) { return (lanes){lanes_total(v[0]), lanes_total(v[1])}; }
LANE_OP double lanes_largest(lanes v) { return v[0] > v[1] ? v[0] : v[1]; }
#endif

LANE_OP double singles_total(singles v) {
    return lanes_total(lanes_load_single((float *)&v) + lanes_load_single((float *)&v + LANES));
}

/* exp(x) for x <= 709, to about 2 ulp, and exactly 0 below -708: 2^k exp(r) with |r| <= log(2) / 2,
   by Taylor's series to degree 13 in two interleaved halves, which shortens the dependency chain. */
LANE_OP lanes lanes_exp(lanes x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves k in the low bits */
    lanes lowest = lanes_splat(-708.0), clamped = lanes_max(lowest, x);
    lanes shifted = clamped * 1.4426950408889634 + rounder, k = shifted - rounder;
    lanes r = clamped - k * 6.93147180369123816490e-01 - k * 1.90821492927058770002e-10, q = r * r;
    lanes even = q * (1.0 / 479001600) + 1.0 / 3628800, odd = q * (1.0 / 6227020800) + 1.0 / 39916800;
    even = even * q + 1.0 / 40320; odd = odd * q + 1.0 / 362880;
    even = even * q + 1.0 / 720;   odd = odd * q + 1.0 / 5040;
    even = even * q + 1.0 / 24;    odd = odd * q + 1.0 / 120;
    even = even * q + 0.5;         odd = odd * q + 1.0 / 6;
    lanes power = (lanes)(((lane_bits)shifted + 1023) << 52);
    return lanes_if_above(lowest, x, lanes_splat(0), (1.0 + (r + q * (even + r * odd))) * power);
}

/* log(x) for normal x > 0: k log(2) + 2 atanh(s), with s = (m - 1) / (m + 1) and m near 1. */
LANE_OP lanes lanes_log(lanes x) {
    lane_bits biased = ((lane_bits)x + 0x00095f619980c433) >> 52; /* steps up at sqrt(2) */
    lanes m = (lanes)((lane_bits)x - ((biased - 1023) << 52));
    lanes k = (lanes)(biased | 0x4330000000000000) - (4503599627370496.0 + 1023);
    lanes s = (m - 1.0) / (m + 1.0), q = s * s, sum = lanes_splat(2.0 / 21);
    for (int n = 19; n > 0; n -= 2) sum = sum * q + 2.0 / n;
    return k * 0.6931471805599453 + s * sum;
}

#endif /* GMSTATS_PLAIN_C */
#endif
