/* The inner loops of a solve on a small mesh, where the overheads of general libraries dominate:
 * a multifrontal factorisation, and assembly through a precomputed map. The elimination works in
 * the type `real`, and the factors are kept and applied in single precision.
 * frontal.py and assembly.py prepare the arrays, and kernels.py defines PIVOT_THRESHOLD and `real`.
 * All matrices are stored by columns. */

#include <stdint.h>
#include <string.h>
#include <tgmath.h>

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
#define LANES (BYTES / (int)sizeof(real))
#define FLOATS (BYTES / 4)
#define PANEL 16 /* pivots eliminated at once; fronts are padded to a multiple of it */
#define GROUP 8  /* columns updated at once */
#define STRIP (4 * FLOATS) /* rows of the factors whose sums stay in registers */
#define AHEAD 2048 /* numbers fetched before they are needed */
#define INLINE static inline __attribute__((always_inline))

typedef real lanes __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef float floats __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef __typeof__((lanes){0} < (lanes){0}) bits;
#define AT(pointer) (*(lanes *)(pointer))
#define FLOATS_AT(pointer) (*(floats *)(pointer))

/* Entries far from the diagonal decay to subnormal numbers, which some CPUs handle very slowly. */
#if defined(__SSE__)
#include <xmmintrin.h>
#define FLUSH_SUBNORMALS const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define RESTORE_SUBNORMALS _mm_setcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define RESTORE_SUBNORMALS
#endif

static inline int padded(int size) { return (size + PANEL - 1) / PANEL * PANEL; }

static void swap_rows(real *a, int height, int columns, int i, int j) {
  for (; columns--; a += height) {
    const real kept = a[i];
    a[i] = a[j], a[j] = kept;
  }
}

/* Gauss-Jordan steps on `width` columns from `first` on. Rows are exchanged among the k pivots. */
static int eliminate_panel(real *front, int m, int k, int first, int width, int32_t *rows) {
  const int height = padded(m);
  for (int j = first; j < first + width; j++) {
    real *column = front + j * height;
    real largest = 0;
    for (int i = j; i < k; i++) largest = fabs(column[i]) > largest ? fabs(column[i]) : largest;
    if (!(largest > 0)) return 0;
    if (!(fabs(column[j]) >= PIVOT_THRESHOLD * largest)) {
      int best = j;
      while (fabs(column[best]) != largest) best++;
      swap_rows(front, height, m, j, best);
      const int32_t kept = rows[j];
      rows[j] = rows[best], rows[best] = kept;
    }
    const real inverse = 1 / column[j];
    column[j] = -1;
    for (int i = 0; i < height; i += LANES) AT(column + i) *= -inverse;
    for (int c = first; c < first + width; c++) {
      if (c == j) continue;
      real *other = front + c * height;
      const real weight = other[j];
      for (int i = 0; i < height; i += LANES) AT(other + i) += weight * AT(column + i);
      other[j] = weight * inverse;
    }
  }
  return 1;
}

/* Turn [A B; C D], with A of order k, into [inv(A), inv(A) B; -C inv(A), D - C inv(A) B]. */
static int eliminate(real *front, int m, int k, int32_t *rows, real *panel) {
  const int height = padded(m);
  for (int first = 0; first < k; first += PANEL) {
    const int width = k - first < PANEL ? k - first : PANEL;
    if (!eliminate_panel(front, m, k, first, width, rows)) return 0;
    memcpy(panel, front + first * height, sizeof(real) * width * height);
    for (int c = 0; c < m; c += GROUP) {
      if (c >= first && c + GROUP <= first + width) continue;
      real *block = front + c * height, weights[GROUP][PANEL];
      for (int g = 0; g < GROUP; g++) {
        real *pivot_rows = block + g * height + first;
        memcpy(weights[g], pivot_rows, sizeof(weights[g]));
        for (int j = 0; j < PANEL; j++) pivot_rows[j] = j < width ? 0 : weights[g][j];
      }
      for (int i = 0; i < height; i += LANES) {
        lanes sums[GROUP];
        for (int g = 0; g < GROUP; g++) sums[g] = AT(block + g * height + i);
        for (int j = 0; j < width; j++)
          for (int g = 0; g < GROUP; g++) sums[g] += weights[g][j] * AT(panel + j * height + i);
        for (int g = 0; g < GROUP; g++) AT(block + g * height + i) = sums[g];
      }
    }
    memcpy(front + first * height, panel, sizeof(real) * width * height);
  }
  return 1;
}

/* Add a child's Schur complement, of order r, to its parent. A run is (start, place, length). */
static void extend_add(real *front, int height, const real *schur, int r, const int32_t *runs,
                       int count) {
  for (const int32_t *across = runs; across < runs + 3 * count; across += 3)
    for (const int32_t *down = runs; down < runs + 3 * count; down += 3) {
      bits mask;
      const int whole = down[2] / LANES * LANES;
      for (int i = 0; i < LANES; i++) mask[i] = -(whole + i < down[2]);
      for (int c = 0; c < across[2]; c++) {
        const real *from = schur + (across[0] + c) * r + down[0];
        real *to = front + (across[1] + c) * height + down[1];
        for (int i = 0; i < whole; i += LANES) AT(to + i) += AT(from + i);
        AT(to + whole) += (lanes)(mask & (bits)AT(from + whole));
      }
    }
}

static void copy_block(real *to, const real *from, int height, int rows, int columns) {
  for (int c = 0; c < columns; c++) memcpy(to + c * rows, from + c * height, sizeof(real) * rows);
}

/* The factors are kept in strips of rows, so that a product reads them in their order. */
static void keep_block(float *to, const real *from, int height, int rows, int columns) {
  for (int first = 0; first < rows; first += STRIP) {
    const int count = rows - first < STRIP ? rows - first : STRIP;
    for (int c = 0; c < columns; c++, to += count)
#pragma omp simd
      for (int i = 0; i < count; i++) to[i] = from[c * height + first + i];
  }
}

/* Factor a CSR matrix whose rows are scaled to a largest entry of one. Returns 0 if singular. */
int factor(const void *planned, const double *values, void *result, const void *scratch) {
  const plan *p = planned;
  const workspace *room = scratch;
  factors *out = result;
  real *scaled = room->scaled, *front = room->front, *top = room->stack;
  for (int row = 0; row < p->order; row++) {
    double largest = 0;
#pragma omp simd reduction(max : largest)
    for (int e = p->indptr[row]; e < p->indptr[row + 1]; e++)
      largest = fabs(values[e]) > largest ? fabs(values[e]) : largest;
    const double scale = out->scales[row] = largest > 0 ? 1 / largest : 0;
    for (int e = p->indptr[row]; e < p->indptr[row + 1]; e++) scaled[e] = scale * values[e];
  }
  FLUSH_SUBNORMALS;
  float *forward = out->forward, *backward = out->backward + p->backward;
  int regular = 1;
  for (int f = 0; regular && f < p->fronts; f++) {
    const int start = p->pivots[f], k = p->pivots[f + 1] - start;
    const int r = p->borders[f + 1] - p->borders[f], m = k + r, height = padded(m);
    memset(front, 0, sizeof(real) * height * height);
    for (int e = p->entries[f]; e < p->entries[f + 1]; e++)
      front[p->target[e]] = scaled[p->source[e]];
    for (int c = p->children[f + 1]; c-- > p->children[f];) {
      const int child = p->child[c], size = p->borders[child + 1] - p->borders[child];
      top -= size * size;
      extend_add(front, height, top, size, p->run + 3 * p->runs[child],
                 p->runs[child + 1] - p->runs[child]);
    }
    for (int i = start; i < start + k; i++) out->rows[i] = i;
    regular = eliminate(front, m, k, out->rows + start, room->panel);
    float *softness = out->softness + start;
    memset(softness, 0, sizeof(float) * k);
    for (int c = 0; c < k; c++)
#pragma omp simd
      for (int i = 0; i < k; i++) softness[i] += fabs(front[c * height + i]);
    backward -= k * r;
    keep_block(forward, front, height, m, k);
    keep_block(backward, front + k * height, height, k, r);
    copy_block(top, front + k * height + k, height, r, r);
    forward += m * k, top += r * r;
  }
  RESTORE_SUBNORMALS;
  return regular;
}

/* y = a x, for a strip whose rows fill so many vectors. The factors seldom stay in the cache, so
 * they are fetched ahead. Two sets of sums hide the latency of an addition. */
INLINE void multiply_strip(const int vectors, const float *a, int rows, int columns, const float *x,
                           float *y) {
  floats even[4] = {{0}}, odd[4] = {{0}};
  int c = 0;
  for (; c + 2 <= columns; c += 2, a += 2 * rows) {
    for (int line = 0; line < 2 * vectors * FLOATS; line += 16) __builtin_prefetch(a + AHEAD + line);
    for (int v = 0; v < vectors; v++) {
      even[v] += x[c] * FLOATS_AT(a + v * FLOATS);
      odd[v] += x[c + 1] * FLOATS_AT(a + rows + v * FLOATS);
    }
  }
  if (c < columns)
    for (int v = 0; v < vectors; v++) even[v] += x[c] * FLOATS_AT(a + v * FLOATS);
  for (int v = 0; v < vectors; v++) FLOATS_AT(y + v * FLOATS) = even[v] + odd[v];
}

/* y = a x, for a kept block. Up to one vector past the end of y is overwritten. */
INLINE void multiply(const float *a, int rows, int columns, const float *x, float *y) {
  for (; rows >= STRIP; rows -= STRIP, a += STRIP * columns, y += STRIP)
    multiply_strip(4, a, STRIP, columns, x, y);
  if (rows > 3 * FLOATS) multiply_strip(4, a, rows, columns, x, y);
  else if (rows > 2 * FLOATS) multiply_strip(3, a, rows, columns, x, y);
  else if (rows > FLOATS) multiply_strip(2, a, rows, columns, x, y);
  else if (rows) multiply_strip(1, a, rows, columns, x, y);
}

/* Replace the right-hand side b by the solution, in the rows that were factored. */
void substitute(const plan *p, factors *lu, double *b) {
  const int n = p->pivots[p->fronts];
  float *x = lu->work, *in = lu->given, *result = lu->found;
  const float *block = lu->forward;
  double size = 0;
#pragma omp simd reduction(max : size)
  for (int i = 0; i < n; i++) {
    const double entry = fabs(b[p->dof[i]] * lu->scales[p->dof[i]]);
    size = entry > size ? entry : size;
  }
  const double unit = size > 0 ? 1 / size : 0;
  for (int i = 0; i < n; i++) x[i] = b[p->dof[i]] * lu->scales[p->dof[i]] * unit;

  FLUSH_SUBNORMALS;
  for (int f = 0; f < p->fronts; f++) {
    const int start = p->pivots[f], k = p->pivots[f + 1] - start;
    const int r = p->borders[f + 1] - p->borders[f];
    const int32_t *border = p->border + p->borders[f];
    for (int i = 0; i < k; i++) in[i] = x[lu->rows[start + i]];
    multiply(block, k + r, k, in, result);
    memcpy(x + start, result, sizeof(float) * k);
    for (int i = 0; i < r; i++) x[border[i]] += result[k + i];
    block += k * (k + r);
  }
  block = lu->backward;
  for (int f = p->fronts; f--;) {
    const int start = p->pivots[f], k = p->pivots[f + 1] - start;
    const int r = p->borders[f + 1] - p->borders[f];
    const int32_t *border = p->border + p->borders[f];
    for (int i = 0; i < r; i++) in[i] = x[border[i]];
    multiply(block, k, r, in, result);
    for (int i = 0; i < k; i++) x[start + i] -= result[i];
    block += k * r;
  }
  RESTORE_SUBNORMALS;
  for (int i = 0; i < n; i++) b[p->dof[i]] = size * x[i];
}

typedef void kernel(double *, const double *, const double *, const double *, const int *,
                    const uint8_t *, void *);

/* Run a compiled cell integral over its cells, and add each cell's tensor to out[targets]. The
 * kernel takes `width` cells at once, whose numbers alternate. The last cell fills spare lanes. */
INLINE void assemble_by(const int width, const integral *p, const double *data,
                        const double *constants, double *out) {
  const int cells = p->cells, nodes = p->nodes, inputs = p->inputs, size = p->size;
  double *tensor = p->scratch, *w = tensor + width * size, *corners = w + width * inputs;
  for (int64_t first = 0; first < cells; first += width) {
    for (int lane = 0; lane < width; lane++) {
      const int64_t cell = first + lane < cells ? first + lane : cells - 1;
      const int32_t *node = p->node + cell * nodes, *source = p->source + cell * inputs;
      for (int i = 0; i < nodes; i++)
        for (int k = 0; k < 3; k++) corners[(3 * i + k) * width + lane] = p->x[3 * node[i] + k];
      for (int i = 0; i < inputs; i++) w[i * width + lane] = data[source[i]];
    }
    memset(tensor, 0, sizeof(double) * width * size);
    ((kernel *)p->kernel)(tensor, w, constants, corners, NULL, NULL, NULL);
    for (int lane = 0; lane < width && first + lane < cells; lane++) {
      const int32_t *target = p->target + (first + lane) * size;
      for (int i = 0; i < size; i++) out[target[i]] += tensor[i * width + lane];
    }
  }
}

void assemble(const integral *p, const double *data, const double *constants, double *out) {
  if (p->width == 8) assemble_by(8, p, data, constants, out); /* a known width unrolls the loops */
  else if (p->width == 4) assemble_by(4, p, data, constants, out);
  else assemble_by(p->width, p, data, constants, out);
}
