/* The library's stride by hand in CUDA: the null at degree 1 with four waves, in float32, on the
 * library's own draws. `gpu/peer.py` builds this, fills its tables and checks it. */
#include <cuda_runtime.h>
#include <stdint.h>

constexpr int WAVES = 4, STRIDE = 4, THREADS = 128;
constexpr int OWN = 2;            /* paths a thread, which share the loads of a time's numbers */
constexpr int SHIFT = 11;         /* from a float's bits to its bin, as in simulation/law.py */
constexpr int BINS = 1 << (31 - SHIFT);

struct alignas(16) Time {         /* the last index is the real or the imaginary part */
  float shrink, gain, slope[2];
  float loads[WAVES][2][2];       /* by wave and moment */
  float energy[WAVES][2];
  float reading[WAVES][2];        /* NaN before the start, which fminf then ignores */
};

struct Chart {
  int horizon;
  uint32_t key[2];
  float fading[WAVES][3];         /* λ^STRIDE, as 0 or 1 and the parts of the rest */
  float ageing;
};

struct Path {
  float residual, slope, squares, lowest;
  float sums[WAVES][3][2];        /* the squares, and two moments */
};

/* Threefry-2x32 with 20 rounds, and Box and Muller's transform. */
__device__ __forceinline__ float normal(const uint32_t *key, uint32_t path, uint32_t t) {
  const int by[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const uint32_t added[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA};
  uint32_t a = path + added[0], b = t + added[1];
#pragma unroll
  for (int group = 0; group < 5; group++) {
#pragma unroll
    for (int k = 0; k < 4; k++) {
      a += b;
      b = __funnelshift_l(b, b, by[group % 2][k]) ^ a;
    }
    a += added[(group + 1) % 3];
    b += added[(group + 2) % 3] + group + 1;
  }
  const float uniform = (float)(a >> 1) * 0x1p-31f + 0x1p-32f;
  const float angle = (float)((int32_t)b >> 8) * (3.14159265f * 0x1p-24f) + 3.14159265f * 0x1p-25f;
  return sqrtf(fabsf(1.38629436f * __log2f(uniform))) * __sinf(angle);
}

/* Takes in one step, and returns U_t. */
__device__ __forceinline__ float advance(Path &path, const Time &now, float step) {
  const float error = step + path.residual + path.slope;
  path.residual = error * now.shrink;
  path.slope += error * now.gain;
  path.squares += error * path.residual;
  float numerator = 0;
#pragma unroll
  for (int w = 0; w < WAVES; w++) {
#pragma unroll
    for (int part = 0; part < 2; part++) {
      float &total = path.sums[w][0][part];
      float &low = path.sums[w][1][part], &high = path.sums[w][2][part];
      total += error * (error * now.energy[w][part] + now.slope[0] * low + now.slope[1] * high);
      low -= error * now.loads[w][0][part];
      high -= error * now.loads[w][1][part];
      numerator += now.reading[w][part] * total;
    }
  }
  return numerator / path.squares;
}

/* Brings the sums to the frame of the stride's end. */
__device__ __forceinline__ void fade(Path &path, const Chart &chart) {
#pragma unroll
  for (int w = 0; w < WAVES; w++) {
    const float kept = chart.fading[w][0], cos = chart.fading[w][1], sin = chart.fading[w][2];
    path.sums[w][2][0] += chart.ageing * path.sums[w][1][0];
    path.sums[w][2][1] += chart.ageing * path.sums[w][1][1];
#pragma unroll
    for (int k = 0; k < 3; k++) {
      const float real = path.sums[w][k][0], imag = path.sums[w][k][1];
      path.sums[w][k][0] = kept * real + (cos * real - sin * imag);
      path.sums[w][k][1] = kept * imag + (cos * imag + sin * real);
    }
  }
}

extern "C" __global__ void __launch_bounds__(THREADS)
count_minima(const Chart chart, const Time *__restrict__ times, uint32_t paths, uint32_t *counts) {
  const uint32_t first = blockIdx.x * (OWN * THREADS) + threadIdx.x;
  Path own[OWN] = {};
#pragma unroll
  for (int n = 0; n < OWN; n++) own[n].lowest = 1;
#pragma unroll 1
  for (int begin = 0; begin < chart.horizon; begin += STRIDE) {
#pragma unroll
    for (int k = 0; k < STRIDE; k++) {
      const int t = begin + k;
      const Time now = times[t];
#pragma unroll
      for (int n = 0; n < OWN; n++) {
        const float u = advance(own[n], now, normal(chart.key, first + n * THREADS, t));
        own[n].lowest = fminf(own[n].lowest, u);
      }
    }
#pragma unroll
    for (int n = 0; n < OWN; n++) fade(own[n], chart);
  }
#pragma unroll
  for (int n = 0; n < OWN; n++) {
    const uint32_t bin = __float_as_uint(fmaxf(own[n].lowest, 0)) >> SHIFT;
    if (first + n * THREADS < paths) atomicAdd(counts + bin, 1);
  }
}

/* The BINS counts of each path's lowest U_t. The horizon is a multiple of STRIDE. Returns NULL, or
 * CUDA's error. */
extern "C" const char *simulate(const Chart *chart, const Time *times, uint32_t paths,
                                uint32_t *counts) {
  const size_t table_bytes = chart->horizon * sizeof(Time), count_bytes = BINS * sizeof(uint32_t);
  Time *device_times = nullptr;
  uint32_t *device_counts = nullptr;
  if (!cudaMalloc(&device_times, table_bytes) && !cudaMalloc(&device_counts, count_bytes)) {
    cudaMemcpy(device_times, times, table_bytes, cudaMemcpyHostToDevice);
    cudaMemset(device_counts, 0, count_bytes);
    const uint32_t blocks = (paths - 1) / (OWN * THREADS) + 1;
    count_minima<<<blocks, THREADS>>>(*chart, device_times, paths, device_counts);
    cudaMemcpy(counts, device_counts, count_bytes, cudaMemcpyDeviceToHost);
  }
  cudaFree(device_times);
  cudaFree(device_counts);
  const cudaError_t error = cudaGetLastError();
  return error ? cudaGetErrorString(error) : nullptr;
}
