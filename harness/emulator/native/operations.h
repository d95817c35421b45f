// The meaning of PTX operations, where plain C++ would differ or be undefined.
#pragma once
#include "runtime.h"

#define INLINE static inline __attribute__((always_inline))
#define ANY_TYPE template <typename T> INLINE

template <typename T> constexpr u32 WIDTH = 8 * sizeof(T);
template <typename T> constexpr bool IS_FLOAT = T(0.5) != T(0) && T(2) != T(1);
template <typename T> constexpr bool IS_SIGNED = T(-1) < T(0);

ANY_TYPE T as(u64 raw) {
  if constexpr (!IS_FLOAT<T>) return (T)raw;
  else if constexpr (sizeof(T) == 4) return __builtin_bit_cast(f32, (u32)raw);
  else return __builtin_bit_cast(f64, raw);
}
ANY_TYPE u64 bits(T value) {
  if constexpr (!IS_FLOAT<T>) return (u64)value;
  else if constexpr (sizeof(T) == 4) return __builtin_bit_cast(u32, value);
  else return __builtin_bit_cast(u64, value);
}

// CuPy compiles with -ftz=true, under which float32 has no subnormal numbers.
INLINE f32 flush(f32 x) { return __builtin_fabsf(x) < 0x1p-126f ? __builtin_copysignf(0, x) : x; }

ANY_TYPE T saturate(f64 x) {
  constexpr T high = (T)(~0ull >> (64 - WIDTH<T> + IS_SIGNED<T>)), low = IS_SIGNED<T> ? ~high : 0;
  return x != x ? 0 : x <= (f64)low ? low : x >= (f64)high ? high : (T)x;
}

ANY_TYPE T high_half(T a, T b) {
  if constexpr (IS_SIGNED<T>) return (s128)a * b >> WIDTH<T>;
  else return (u128)a * b >> WIDTH<T>;
}
ANY_TYPE T op_div(T a, T b) {
  if constexpr (IS_FLOAT<T>) return a / b;
  else return b == 0 ? T(-1) : IS_SIGNED<T> && b == T(-1) ? T(-a) : a / b;
}
ANY_TYPE T op_rem(T a, T b) { return b == 0 ? T(-1) : a - op_div(a, b) * b; }
ANY_TYPE T op_abs(T a) {
  if constexpr (IS_FLOAT<T>) return __builtin_fabs(a);
  else return a < 0 ? -a : a;
}
ANY_TYPE T op_fma(T a, T b, T c) {
  if constexpr (sizeof(T) == 4) return __builtin_fmaf(a, b, c);
  else return __builtin_fma(a, b, c);
}
// A NaN loses to any number.
ANY_TYPE T op_min(T a, T b) { return a < b || b != b ? a : b; }
ANY_TYPE T op_max(T a, T b) { return a > b || b != b ? a : b; }
ANY_TYPE T op_neg(T a) { return -a; }
ANY_TYPE T op_rcp(T a) { return 1 / a; }
ANY_TYPE T op_sqrt(T a) { return __builtin_sqrt(a); }
ANY_TYPE T op_rsqrt(T a) { return 1 / __builtin_sqrt(a); }
ANY_TYPE T op_ex2(T a) { return __builtin_exp2(a); }
ANY_TYPE T op_lg2(T a) { return __builtin_log2(a); }
ANY_TYPE T op_copysign(T sign, T magnitude) { return __builtin_copysign(magnitude, sign); }

INLINE pred op_not(pred a) { return !a; }
ANY_TYPE T op_not(T a) { return ~a; }
ANY_TYPE T op_shl(T a, u32 count) { return count >= WIDTH<T> ? 0 : (u64)a << count; }
ANY_TYPE T op_shr(T a, u32 count) { return count >= WIDTH<T> ? (a < 0 ? -1 : 0) : a >> count; }
ANY_TYPE u32 op_popc(T a) { return __builtin_popcountll(a); }
ANY_TYPE u32 op_clz(T a) { return a ? __builtin_clzll(a) - (64 - WIDTH<T>) : WIDTH<T>; }
ANY_TYPE T op_brev(T a) {
  T reversed = 0;
  for (u32 bit = 0; bit < WIDTH<T>; ++bit) reversed = reversed << 1 | (a >> bit & 1);
  return reversed;
}
ANY_TYPE T op_bfe(T a, u32 start, u32 length) {
  start &= 255, length &= 255;
  if (length == 0) return 0;
  if (start + length >= WIDTH<T>) return op_shr(a, start);
  return op_shr(op_shl(a, WIDTH<T> - start - length), WIDTH<T> - length);
}
ANY_TYPE T op_bfi(T field, T base, u32 start, u32 length) {
  const T mask = op_shl<T>(op_shl<T>(1, length & 255) - 1, start & 255);
  return (base & ~mask) | (op_shl(field, start & 255) & mask);
}
INLINE u32 op_prmt(u32 low, u32 high, u32 selectors) {
  u32 result = 0;
  for (int slot = 0; slot < 4; ++slot) {
    const u32 selector = selectors >> 4 * slot;
    const s8 byte = ((u64)high << 32 | low) >> 8 * (selector & 7);
    result |= (u32)(u8)(selector & 8 ? byte >> 7 : byte) << 8 * slot;
  }
  return result;
}

enum Shuffle { UP, DOWN, BFLY, IDX };

INLINE int lane() { return current_thread % WARP_SIZE; }

INLINE u32 shuffle(Shuffle mode, u32 value, u32 step, u32 control, u32 mask, bool& valid) {
  const u32* passed = exchange(value, mask);
  const int own = lane(), delta = step & 31, segment = control >> 8 & 31;
  const int limit = (own & segment) | (control & 31 & ~segment);
  const int source = mode == UP     ? own - delta
                     : mode == DOWN ? own + delta
                     : mode == BFLY ? own ^ delta
                                    : (own & segment) | (delta & ~segment);
  valid = mode == UP ? source >= limit : source <= limit;
  return valid ? passed[source] : value;
}

INLINE u32 ballot(bool vote, u32 mask) {
  const u32* votes = exchange(vote, mask);
  u32 result = 0;
  for (int other = 0; other < WARP_SIZE; ++other) result |= (votes[other] & 1) << other;
  return result & mask;
}
