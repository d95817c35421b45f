// A traced formula at each row of each member, or its sums over the rows. The loader puts the
// formula before this text, as the function `formula` with the sizes TERMS, PARAMETERS and OUTPUTS.
// `terms` is (members, TERMS, n), and `parameters` has one line for each member that is taken.
// A formula with its derivatives can need every register, so one block at a time must be enough.

// The lines that one member's loops read. For each line, `layout` has its start among the `numbers`,
// the distance between two members, and its length.
struct MemberTables {
  const double* numbers;
  const int64* layout;
  int64 member;
  __device__ const double* line(int k) const {
    return numbers + layout[3 * k] + layout[3 * k + 1] * member;
  }
  __device__ int length(int k) const { return layout[3 * k + 2]; }
};

__device__ inline void apply_to_row(const double* terms, const double* parameters,
                                    MemberTables tables, int n, double (&outputs)[OUTPUTS]) {
  double own[TERMS];
#pragma unroll
  for (int term = 0; term < TERMS; ++term) own[term] = terms[(int64)term * n];
  formula(own, parameters, tables, outputs);
}

// One thread for each of the `size` rows of all members. `values` is (members, OUTPUTS, n).
__global__ void __launch_bounds__(THREADS, 1)
formula_values(const double* __restrict__ terms, const double* __restrict__ parameters,
               const double* __restrict__ numbers, const int64* __restrict__ layout,
               double* __restrict__ values, int64 size, int n, int64 first_block) {
  const int64 at = first_block * THREADS + global_thread(), member = at / n, row = at % n;
  if (at >= size) return;
  double outputs[OUTPUTS];
  apply_to_row(terms + member * TERMS * n + row, parameters + member * PARAMETERS,
               {numbers, layout, member}, n, outputs);
#pragma unroll
  for (int output = 0; output < OUTPUTS; ++output)
    values[(member * OUTPUTS + output) * n + row] = outputs[output];
}

// Each line takes the rows of members[line] in `segments` parts of `segment_rows` rows, with one
// block for each part. `partial_sums` is (lines, segments, OUTPUTS).
__global__ void __launch_bounds__(THREADS, 1)
formula_sums(const double* __restrict__ terms, const double* __restrict__ parameters,
             const double* __restrict__ numbers, const int64* __restrict__ layout,
             const int64* __restrict__ members, double* __restrict__ partial_sums, int n,
             int segments, int segment_rows, int64 first_block) {
  const int64 block = first_block + blockIdx.x, line = block / segments;
  const int64 start = block % segments * segment_rows, stop = min(start + segment_rows, (int64)n);
  const double* own_terms = terms + members[line] * TERMS * n;
  double outputs[OUTPUTS], sums[OUTPUTS] = {};
#pragma unroll 1
  for (int64 row = start + threadIdx.x; row < stop; row += THREADS) {
    apply_to_row(own_terms + row, parameters + line * PARAMETERS, {numbers, layout, line}, n, outputs);
#pragma unroll
    for (int output = 0; output < OUTPUTS; ++output) sums[output] += outputs[output];
  }
#pragma unroll
  for (int output = 0; output < OUTPUTS; ++output) {
    const double sum = block_sum(sums[output]);
    if (threadIdx.x == 0) partial_sums[block * OUTPUTS + output] = sum;
  }
}
