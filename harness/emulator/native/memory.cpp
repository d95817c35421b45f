// Checks every access to global and shared memory.
#include <cstdlib>
#include <cstring>
#include <map>

#include "runtime.h"

alignas(16) char shared_memory[SHARED_BYTES];

namespace memory {

// As a float this is NaN, and as an index it is out of bounds.
constexpr int POISON = 0xff;
// A gap after each allocation, so that an overrun does not land in the next one.
constexpr u64 GAP_BYTES = 4096, ALIGNMENT = 256;
constexpr int ANY_DEVICE = -1, SEVERAL = -2;

struct Allocation {
  u64 start, size;
  int device;
  bool holds(u64 address, int bytes) const { return address >= start && address + bytes <= start + size; }
};

// Never destroyed, because arrays are freed until the process ends.
auto& allocations = *new std::map<u64, Allocation>;
Allocation recent[8];
unsigned next_recent;

// Who touched a byte of shared memory, and between which barriers.
struct History {
  u64 write_interval, read_interval;
  short writer, reader;
  bool atomic;
};
History histories[SHARED_BYTES];
u64 interval, first_interval_of_block, shared_bytes_in_use;
int current_device;
bool is_strict;

const Allocation& find(u64 address, int size) {
  for (const Allocation& allocation : recent) {
    if (allocation.holds(address, size)) return allocation;
  }
  auto after = allocations.upper_bound(address);
  if (after == allocations.begin() || !(--after)->second.holds(address, size)) {
    fail("global memory access out of bounds");
  }
  return recent[next_recent++ % 8] = after->second;
}

void check_history(History& byte, Access access) {
  if (access != WRITE && byte.write_interval < first_interval_of_block) {
    fail("read of uninitialised shared memory");
  }
  const bool written_by_other = byte.write_interval == interval && byte.writer != current_thread;
  const bool read_by_other = byte.read_interval == interval && byte.reader != current_thread;
  if (written_by_other && !(access == ATOMIC && byte.atomic)) {
    fail("shared memory race: another thread wrote here since the last barrier");
  }
  if (access == READ) {
    byte.reader = read_by_other ? SEVERAL : current_thread;
    byte.read_interval = interval;
    return;
  }
  if (read_by_other) fail("shared memory race: another thread read here since the last barrier");
  byte.writer = written_by_other ? SEVERAL : current_thread;
  byte.write_interval = interval;
  byte.atomic = access == ATOMIC;
}

}  // namespace memory

extern "C" void* allocate(u64 size, int device) {
  using namespace memory;
  void* start = aligned_alloc(ALIGNMENT, size - size % ALIGNMENT + GAP_BYTES);
  memset(start, POISON, size);
  allocations[(u64)start] = {(u64)start, size, device};
  return start;
}

extern "C" u64 release(void* start) {
  using namespace memory;
  const u64 size = allocations[(u64)start].size;
  allocations.erase((u64)start);
  memset(recent, 0, sizeof recent);
  free(start);
  return size;
}

void add_table(const void* start, u64 size) {
  memory::allocations[(u64)start] = {(u64)start, size, memory::ANY_DEVICE};
}

void begin_block(u64 shared_bytes, int device, bool strict) {
  using namespace memory;
  shared_bytes_in_use = shared_bytes;
  current_device = device;
  is_strict = strict;
  first_interval_of_block = ++interval;
  memset(shared_memory, POISON, shared_bytes);
}

void pass_barrier() { ++memory::interval; }

char* shared_address(u32 offset, int size, Access access) {
  using namespace memory;
  if ((u64)offset + size > shared_bytes_in_use) fail("shared memory access out of bounds");
  if (offset & (size - 1)) fail("misaligned shared memory access");
  for (int byte = 0; is_strict && byte < size; ++byte) check_history(histories[offset + byte], access);
  return shared_memory + offset;
}

char* generic_address(u64 address, int size, Access access) {
  using namespace memory;
  const u64 offset = address - (u64)shared_memory;
  if (offset < SHARED_BYTES) return shared_address(offset, size, access);
  if (is_on_a_stack(address)) return (char*)address;
  const int device = find(address, size).device;
  if (device != ANY_DEVICE && device != current_device) fail("access to another device's memory");
  if (address & (size - 1)) fail("misaligned global memory access");
  return (char*)address;
}
