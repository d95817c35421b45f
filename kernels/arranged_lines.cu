// Writes out each replicate's rows in their order, in the layout that the subset sums read.

// One thread for each of the `size` entries of `out`, which is (replicates, panels, lines, span).
// `table` is (members, table_lines, n) and `rows` is (replicates, units, n). `sources` has three
// numbers for each line: its line of the table, its unit and its shift. A last panel that `length`
// rows do not fill repeats the last row.
template <typename Real>
__global__ void __launch_bounds__(THREADS)
arranged_lines(const Real* __restrict__ table, const int* __restrict__ sources,
               const int64* __restrict__ members, const int64* __restrict__ rows,
               Real* __restrict__ out, int64 size, int lines, int span, int length,
               int table_lines, int units, int n) {
  const int64 at = global_thread(), panel = at / span / lines;
  if (at >= size) return;
  const int panels = (length + span - 1) / span;
  const int64 replicate = panel / panels;
  const int* source = sources + at / span % lines * 3;
  const int place = min((int)(panel % panels * span + at % span), length - 1) + source[2];
  const int64 row = rows[(replicate * units + source[1]) * n + place];
  out[at] = table[(members[replicate] * table_lines + source[0]) * n + row];
}
