/* The primitives of lanes.h in standard C, with one double to a register. */
#include <math.h>

#define LANES 1
#define SINGLES 1

typedef double lanes;
typedef float singles;

static inline lanes lanes_splat(double x) { return x; }
static inline lanes lanes_load(const double *p) { return *p; }
static inline lanes lanes_load_once(const double *p) { return *p; }
static inline void lanes_store(double *p, lanes v) { *p = v; }
static inline lanes lanes_load_first(const double *p, ptrdiff_t n) { (void)n; return *p; }
static inline void lanes_store_first(double *p, lanes v, ptrdiff_t n) { (void)n; *p = v; }
static inline lanes lanes_load_single(const float *p) { return *p; }
static inline void lanes_store_single(float *p, lanes v) { *p = (float)v; }
static inline lanes lanes_if_above(lanes a, lanes b, lanes yes, lanes no) { return a > b ? yes : no; }
static inline unsigned lanes_above(lanes a, lanes b) { return a > b; }
static inline lanes lanes_reciprocal(lanes v) { return 1.0 / v; }
static inline lanes lanes_abs(lanes v) { return fabs(v); }
static inline lanes lanes_max(lanes a, lanes b) { return a > b ? a : b; }
static inline lanes lanes_min(lanes a, lanes b) { return a < b ? a : b; }
static inline lanes lanes_exp(lanes x) { return x < -708.0 ? 0.0 : exp(x); }
static inline lanes lanes_log(lanes x) { return log(x); }
static inline double lanes_total(lanes v) { return v; }
static inline lanes lanes_totals(const lanes *v) { return *v; }
static inline double lanes_largest(lanes v) { return v; }
static inline double singles_total(singles v) { return v; }
