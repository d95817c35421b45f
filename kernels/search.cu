// Binary searches in sorted lines. They turn a sort into ranks, with no scatter and no scan.

// How many of n ascending values are smaller than `key`, or with OR_EQUAL, not larger.
template <bool OR_EQUAL, typename Key>
__device__ inline int count_before(const Key* ascending, int n, Key key) {
  int count = 0;
  while (n > 0) {
    const int half = n / 2;
    const Key middle = ascending[count + half];
    const bool is_before = OR_EQUAL ? middle <= key : middle < key;
    count += is_before ? half + 1 : 0;
    n = is_before ? n - half - 1 : half;
  }
  return count;
}

// One thread for each of the `queries`. All four arrays are (lines, n), and have `size` entries.
template <typename Key>
__global__ void __launch_bounds__(THREADS)
search(const Key* __restrict__ ascending, const Key* __restrict__ queries, int* __restrict__ below,
       int* __restrict__ sizes, int64 size, int n) {
  const int64 at = global_thread();
  if (at >= size) return;
  ascending += at / n * n;
  const int smaller = count_before<false>(ascending, n, queries[at]);
  below[at] = smaller;
  sizes[at] = count_before<true>(ascending + smaller, n - smaller, queries[at]);
}
