/* The library's own step in C, for degree 1 and four waves in float32, on the library's own draws.
 * A path takes one lane of a vector. `CPeer` in peers.py builds this and fills its tables. */
#include <stdint.h>

#ifdef __AVX512F__
#define LANES 16
#else
#define LANES 8
#endif
#define WAVES 4
#define AHEAD 4 /* times drawn together, so that their long chains overlap */

typedef float reals __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));
typedef uint32_t words __attribute__((vector_size(4 * LANES)));

typedef struct {
  float shrink, gain, scale, slope[2];
  float loads[2][2][WAVES], energy[2][WAVES]; /* real parts, then imaginary ones */
} Time;

#define REALS(x) __builtin_convertvector((ints)(x), reals)
#define TOGETHER _Pragma("GCC unroll 8") for (int n = 0; n < AHEAD; n++)

static inline void draw(const uint32_t *key, words path, uint32_t t, reals *normal) {
  static const int by[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const uint32_t added[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA};
  words a[AHEAD], b[AHEAD];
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

/* Each path's lowest U_t from `start` on. `paths` is a multiple of 16. */
void lowest(int paths, int horizon, int start, const uint32_t *key, const Time *times,
            const float (*poles)[WAVES], float per_unit, float *result) {
#pragma omp parallel for schedule(static)
  for (int first = 0; first < paths; first += LANES) {
    reals sums[WAVES][3][2] = {0}, residual = {0}, slope = {0}, squares = {0}, steps[AHEAD];
    reals least = residual + 1;
    words path;
    for (int j = 0; j < LANES; j++) path[j] = first + j;
    for (int t = 0; t < horizon; t++) {
      const Time *now = times + t;
      if (t % AHEAD == 0) draw(key, path, t, steps);
      reals error = steps[t % AHEAD] + residual + slope, total = {0};
      residual = error * now->shrink, slope += error * now->gain, squares += error * residual;
#pragma GCC unroll 4
      for (int w = 0; w < WAVES; w++) {
        reals moved[3][2];
        for (int part = 0; part < 2; part++) {
          reals low = sums[w][1][part], high = sums[w][2][part];
          reals cross = error * now->energy[part][w] + now->slope[0] * low + now->slope[1] * high;
          moved[0][part] = sums[w][0][part] + error * cross;
          moved[1][part] = low - error * now->loads[0][part][w];
          moved[2][part] = high - error * now->loads[1][part][w] + per_unit * moved[1][part];
        }
        for (int k = 0; k < 3; k++) {
          sums[w][k][0] = poles[0][w] * moved[k][0] - poles[1][w] * moved[k][1];
          sums[w][k][1] = poles[0][w] * moved[k][1] + poles[1][w] * moved[k][0];
        }
        total += sums[w][0][0];
      }
      if (t + 1 < start) continue;
      reals u = total * now->scale / squares;
      ints lower = u < least;
      least = (reals)((lower & (ints)u) | (~lower & (ints)least));
    }
    for (int j = 0; j < LANES; j++) result[first + j] = least[j];
  }
}
