/* The library's own stride in C, for degree 1 and four waves in float32, on the library's own draws.
 * A path takes one lane of a vector. `CPeer` in peers.py builds this and fills its tables. */
#include <stdint.h>

#ifdef __AVX512F__
#define LANES 16
#else
#define LANES 8
#endif
#define WAVES 4
#define STRIDE 4 /* its times are drawn together, so that their long chains overlap */

typedef float reals __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));
typedef uint32_t words __attribute__((vector_size(4 * LANES)));

typedef struct { /* the last index is the real or the imaginary part */
  float shrink, gain, slope[2];
  float loads[WAVES][2][2], energy[WAVES][2], reading[WAVES][2];
} Time;

typedef struct {
  int horizon;
  uint32_t key[2];
  float fading[WAVES][3]; /* λ^STRIDE, as 0 or 1 and the parts of the rest */
  float ageing;
} Chart;

#define REALS(x) __builtin_convertvector((ints)(x), reals)
#define TOGETHER _Pragma("GCC unroll 8") for (int n = 0; n < STRIDE; n++)

static inline void draw(const uint32_t *key, words path, uint32_t t, reals *normal) {
  static const int by[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const uint32_t added[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA};
  words a[STRIDE], b[STRIDE];
  TOGETHER a[n] = path + added[0], b[n] = 0 * path + (t + n + added[1]);
#pragma GCC unroll 5
  for (int group = 0; group < 5; group++) {
#pragma GCC unroll 4
    for (int k = 0; k < 4; k++) {
      const int turn = by[group % 2][k];
      TOGETHER a[n] += b[n], b[n] = ((b[n] << turn) | (b[n] >> (32 - turn))) ^ a[n];
    }
    TOGETHER a[n] += added[(group + 1) % 3], b[n] += added[(group + 2) % 3] + group + 1;
  }
  TOGETHER {
    ints word = (ints)((REALS(a[n] >> 1) + 0.5f) * 0x1p-31f), power = (word - 0x3f3504f3) >> 23;
    reals m = (reals)(word - (power << 23)), z = (m - 1) / (m + 1), q = z * z;
    reals radius = -1.38629436f * REALS(power) - z * (4 + q * (4.f / 3 + q * (.8f + q * (4.f / 7))));
    for (int j = 0; j < LANES; j++) radius[j] = __builtin_sqrtf(radius[j]);
    reals x = (REALS((ints)b[n] >> 8) + 0.5f) * (3.14159265f * 0x1p-24f), s = x * x;
    reals tail = 1.f / 120 + s * (-1.f / 5040 + s * (1.f / 362880 - s * (1.f / 39916800)));
    normal[n] = radius * x * (1 + s * (-1.f / 6 + s * tail));
  }
}

/* Takes one wave through a stride, and adds its share to each time's numerator. */
static inline void advance(reals (*sums)[2], const Chart *chart, const Time *times, int w,
                           const reals *error, reals *numerator) {
  reals moved[3][2];
#pragma GCC unroll 2
  for (int part = 0; part < 2; part++) {
    reals total = sums[0][part], low = sums[1][part], high = sums[2][part];
    TOGETHER {
      const Time *now = times + n;
      total += error[n] * (error[n] * now->energy[w][part] + now->slope[0] * low + now->slope[1] * high);
      low -= error[n] * now->loads[w][0][part];
      high -= error[n] * now->loads[w][1][part];
      numerator[n] += now->reading[w][part] * total;
    }
    moved[0][part] = total, moved[1][part] = low, moved[2][part] = high + chart->ageing * low;
  }
  const float kept = chart->fading[w][0], cos = chart->fading[w][1], sin = chart->fading[w][2];
#pragma GCC unroll 3
  for (int k = 0; k < 3; k++) {
    sums[k][0] = kept * moved[k][0] + (cos * moved[k][0] - sin * moved[k][1]);
    sums[k][1] = kept * moved[k][1] + (cos * moved[k][1] + sin * moved[k][0]);
  }
}

/* Each path's lowest U_t from `start` on. `paths` is a multiple of 16, and the horizon of STRIDE. */
void lowest(const Chart *chart, const Time *times, int start, int paths, float *result) {
#pragma omp parallel for schedule(static)
  for (int first = 0; first < paths; first += LANES) {
    reals sums[WAVES][3][2] = {0}, residual = {0}, slope = {0}, squares = {0};
    reals least = residual + 1;
    words path;
    for (int j = 0; j < LANES; j++) path[j] = first + j;
    for (int t = 0; t < chart->horizon; t += STRIDE) {
      reals error[STRIDE], denominator[STRIDE], numerator[STRIDE] = {0};
      draw(chart->key, path, t, error);
      TOGETHER {
        error[n] += residual + slope;
        residual = error[n] * times[t + n].shrink, slope += error[n] * times[t + n].gain;
        denominator[n] = squares += error[n] * residual;
      }
#pragma GCC unroll 4
      for (int w = 0; w < WAVES; w++) advance(sums[w], chart, times + t, w, error, numerator);
      TOGETHER if (t + n + 1 >= start) {
        reals u = numerator[n] / denominator[n];
        ints lower = u < least;
        least = (reals)((lower & (ints)u) | (~lower & (ints)least));
      }
    }
    for (int j = 0; j < LANES; j++) result[first + j] = least[j];
  }
}
