// Runs blocks one after another, and the threads of a block as fibers between their barriers.
#include <cstdio>

#include "fiber.h"
#include "runtime.h"

Position position;
int current_thread;

namespace scheduler {

enum State { READY, AT_BARRIER, AT_EXCHANGE, FINISHED };

struct Thread {
  Fiber fiber;
  State state;
  int barrier_site;
  u32 mask, value;
  u32 received[WARP_SIZE];
};

// Not a power of two, so that the tops of the stacks do not share cache sets.
constexpr size_t STACK_BYTES = 64 * 1024 + 192;
alignas(64) char stacks[MOST_THREADS][STACK_BYTES];
Thread threads[MOST_THREADS];
Fiber home;
void (*kernel)(void**);
void** kernel_arguments;
char fault[256];

void pause(State state) {
  threads[current_thread].state = state;
  threads[current_thread].fiber.switch_to(home);
}

void run_thread() {
  kernel(kernel_arguments);
  pause(FINISHED);
}

void record_fault(const char* message) {
  snprintf(fault, sizeof fault, "%s (block %u, thread %d)", message, position.ctaid[0],
           current_thread);
}

void place(u64 number, const u32* extent, u32* coordinates) {
  for (int axis = 0; axis < 3; ++axis) {
    coordinates[axis] = number % extent[axis];
    number /= extent[axis];
  }
}

// Completes each exchange at which all of its lanes have arrived.
bool release_exchanges(int count) {
  bool released = false;
  for (int t = 0; t < count; ++t) {
    if (threads[t].state != AT_EXCHANGE) continue;
    const int first = t - t % WARP_SIZE;
    const u32 mask = threads[t].mask;
    auto takes_part = [&](int lane) { return (mask >> lane & 1) && first + lane < count; };
    bool complete = true;
    u32 values[WARP_SIZE];
    for (int lane = 0; lane < WARP_SIZE; ++lane) {
      const Thread& other = threads[first + lane];
      if (takes_part(lane)) complete &= other.state == AT_EXCHANGE && other.mask == mask;
      values[lane] = takes_part(lane) ? other.value : ~0u;
    }
    for (int lane = 0; complete && lane < WARP_SIZE; ++lane) {
      if (!takes_part(lane)) continue;
      __builtin_memcpy(threads[first + lane].received, values, sizeof values);
      threads[first + lane].state = READY;
      released = true;
    }
  }
  return released;
}

// Returns false if the block has finished or cannot go on.
bool release_barrier(int count, bool strict) {
  const Thread* waiting = nullptr;
  for (int t = 0; t < count && !waiting; ++t) {
    if (threads[t].state != FINISHED) waiting = &threads[t];
  }
  if (!waiting) return false;
  for (current_thread = 0; current_thread < count; ++current_thread) {
    Thread& thread = threads[current_thread];
    if (thread.state == FINISHED && !strict) continue;
    if (thread.state != AT_BARRIER || thread.barrier_site != waiting->barrier_site) {
      record_fault("divergent barrier or warp operation");
      return false;
    }
    thread.state = READY;
  }
  pass_barrier();
  return true;
}

void run_block(int count, bool backwards, bool strict) {
  for (int t = 0; t < count; ++t) {
    threads[t].state = READY;
    threads[t].fiber.start(stacks[t], STACK_BYTES, run_thread);
  }
  do {
    // No order is promised, so a kernel that needs one should fail in one of the two.
    for (int turn = 0; turn < count && !fault[0]; ++turn) {
      current_thread = backwards ? count - 1 - turn : turn;
      if (threads[current_thread].state != READY) continue;
      place(current_thread, position.ntid, position.tid);
      home.switch_to(threads[current_thread].fiber);
    }
    backwards = !backwards;
  } while (!fault[0] && (release_exchanges(count) || release_barrier(count, strict)));
}

}  // namespace scheduler

const char* launch(void (*body)(void**), void** arguments, const u32* shape, u64 shared_bytes,
                   int device, bool strict) {
  using namespace scheduler;
  if (shared_bytes > SHARED_BYTES) return "too much shared memory";
  kernel = body;
  kernel_arguments = arguments;
  fault[0] = 0;
  for (int axis = 0; axis < 3; ++axis) {
    position.nctaid[axis] = shape[axis];
    position.ntid[axis] = shape[3 + axis];
  }
  for (u64 block = (u64)shape[0] * shape[1] * shape[2]; block-- > 0 && !fault[0];) {
    place(block, position.nctaid, position.ctaid);
    begin_block(shared_bytes, device, strict);
    run_block(shape[3] * shape[4] * shape[5], block % 2, strict);
  }
  return fault[0] ? fault : nullptr;
}

void fail(const char* message) {
  scheduler::record_fault(message);
  scheduler::pause(scheduler::FINISHED);
  __builtin_unreachable();
}

void barrier(int site) {
  scheduler::threads[current_thread].barrier_site = site;
  scheduler::pause(scheduler::AT_BARRIER);
}

const u32* exchange(u32 value, u32 mask) {
  scheduler::Thread& thread = scheduler::threads[current_thread];
  thread.value = value;
  thread.mask = mask;
  scheduler::pause(scheduler::AT_EXCHANGE);
  return thread.received;
}

bool is_on_a_stack(u64 address) { return address - (u64)scheduler::stacks < sizeof scheduler::stacks; }
