/* Four instructions that each compiler spells in its own way. _portable.pxd is its face in Cython.
   GMSTATS_PLAIN_C asks for standard C alone, which is what Microsoft's compiler gets. */
#ifndef GMSTATS_PORTABLE_H
#define GMSTATS_PORTABLE_H

#include <stdint.h>

#if !defined(__GNUC__) && !defined(GMSTATS_PLAIN_C)
#define GMSTATS_PLAIN_C
#endif

#ifdef GMSTATS_PLAIN_C
static inline int count_bits(uint64_t bits) {
    bits -= bits >> 1 & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    return (int)(((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}
static inline int lowest_bit(uint64_t bits) { return count_bits(~bits & (bits - 1)); }
static inline void prefetch(const void *address) { (void)address; }
#define prefetch_once prefetch
#else
#define count_bits __builtin_popcountll
#define lowest_bit __builtin_ctzll
#define prefetch __builtin_prefetch
#define prefetch_once(address) __builtin_prefetch(address, 0, 0)
#endif

#endif
