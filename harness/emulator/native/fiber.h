// A function with a stack of its own, which can be paused.
#pragma once
#include <cstddef>

#ifdef USE_UCONTEXT
#include <ucontext.h>

struct Fiber {
  ucontext_t context;

  void start(char* stack, size_t size, void (*entry)()) {
    getcontext(&context);
    context.uc_stack.ss_sp = stack;
    context.uc_stack.ss_size = size;
    makecontext(&context, entry, 0);
  }
  void switch_to(Fiber& next) { swapcontext(&context, &next.context); }
};

#else
// swapcontext makes a system call each time. This saves only what the x86-64 ABI requires.
extern "C" void switch_stacks(void** save_here, void* resume_from);
asm(R"(
  .pushsection .text
  .hidden switch_stacks
  .globl switch_stacks
switch_stacks:
  push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
  ret
  .popsection
)");

struct Fiber {
  static constexpr int SAVED_REGISTERS = 6;
  void* stack_pointer;

  void start(char* stack, size_t size, void (*entry)()) {
    // One slot is left above the return address, to align the stack as a call would.
    void** return_address = (void**)(stack + size) - 2;
    *return_address = (void*)entry;
    stack_pointer = return_address - SAVED_REGISTERS;
  }
  void switch_to(Fiber& next) { switch_stacks(&stack_pointer, next.stack_pointer); }
};
#endif
