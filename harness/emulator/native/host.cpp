// Services of the host's C++ library.
#include <cxxabi.h>

#include <cfenv>
#include <cmath>

#include "runtime.h"

template <typename T>
static T directed_fma(volatile T a, volatile T b, volatile T c, Rounding rounding) {
  fesetround(rounding == TOWARD_ZERO ? FE_TOWARDZERO : rounding == UPWARD ? FE_UPWARD : FE_DOWNWARD);
  // Volatile keeps the operation between the two changes of mode.
  volatile T result = std::fma(a, b, c);
  fesetround(FE_TONEAREST);
  return result;
}

f32 directed_fma_f32(f32 a, f32 b, f32 c, Rounding mode) { return directed_fma<f32>(a, b, c, mode); }
f64 directed_fma_f64(f64 a, f64 b, f64 c, Rounding mode) { return directed_fma<f64>(a, b, c, mode); }

extern "C" const char* demangle(const char* name) {
  return abi::__cxa_demangle(name, nullptr, nullptr, nullptr);
}
