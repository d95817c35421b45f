// What translated kernels ask of the emulator. It includes nothing, so that they compile fast.
#pragma once

typedef unsigned char u8, b8;
typedef unsigned short u16, b16;
typedef unsigned u32, b32;
typedef unsigned long long u64, b64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;
typedef bool pred;

enum Access { READ, WRITE, ATOMIC };
enum Rounding { TOWARD_ZERO, DOWNWARD, UPWARD };
constexpr int WARP_SIZE = 32, MOST_THREADS = 1024, SHARED_BYTES = 48 * 1024;

// scheduler.cpp
struct Position { u32 tid[3], ntid[3], ctaid[3], nctaid[3]; };
extern Position position;
extern int current_thread;
const char* launch(void (*body)(void**), void** arguments, const u32* shape, u64 shared_bytes,
                   int device, bool strict);
// Ends the launch, which then returns the message.
[[noreturn]] void fail(const char* message);
void barrier(int site);
// Waits for the lanes in `mask`, and returns the value that each of them passed.
const u32* exchange(u32 value, u32 mask);
bool is_on_a_stack(u64 address);

// memory.cpp
extern char shared_memory[SHARED_BYTES];
char* generic_address(u64 address, int size, Access access);
char* shared_address(u32 offset, int size, Access access);
// Makes a kernel's own table of constants readable.
void add_table(const void* start, u64 size);
void begin_block(u64 shared_bytes, int device, bool strict);
void pass_barrier();

// host.cpp
f32 directed_fma_f32(f32 a, f32 b, f32 c, Rounding rounding);
f64 directed_fma_f64(f64 a, f64 b, f64 c, Rounding rounding);
