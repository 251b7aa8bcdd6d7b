// Just enough of CUDA for a C++ compiler to run the unchanged kernels on the CPU.
//
// By default a block's threads are fibres, which take turns between barriers and shuffles. With
// OS_THREADS each is a real thread, so that the sanitisers can see races and stray accesses.
#pragma once
#include <link.h>
#include <pthread.h>
#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstring>
#include <functional>
#include <thread>
#include <vector>

#define __global__
#define __device__
#define __launch_bounds__(...)

struct Dim {
    unsigned x;
};

using std::atan2, std::exp, std::fabs, std::floor, std::fma, std::sqrt;

template <class To, class From>
To same_bits(From from) {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

#define __int_as_float same_bits<float, int>
#define __float_as_int same_bits<int, float>
#define __longlong_as_double same_bits<double, long long>
#define __double_as_longlong same_bits<long long, double>

constexpr unsigned MOST_THREADS = 1024, WARP_SIZE = 32;

#ifdef OS_THREADS

#define __shared__ static
static thread_local Dim threadIdx, blockIdx;
static thread_local unsigned barriers_passed;
static pthread_barrier_t barriers[2];

// Two barriers take turns. With one, a thread that woke late would seem to ThreadSanitizer to
// come after those already waiting at the next, and its races with them would go unseen.
inline void __syncthreads() { pthread_barrier_wait(&barriers[barriers_passed++ % 2]); }

static thread_local unsigned warp_steps;
static pthread_barrier_t warp_barriers[MOST_THREADS / WARP_SIZE][2];

inline unsigned warp_parity() { return warp_steps % 2; }
inline void wait_for_warp() { pthread_barrier_wait(&warp_barriers[threadIdx.x / WARP_SIZE][warp_steps++ % 2]); }

inline bool run_grid(unsigned blocks, unsigned threads, bool, const std::function<void()>& kernel) {
    for (auto& pair : warp_barriers) {
        for (auto& barrier : pair) pthread_barrier_init(&barrier, nullptr, WARP_SIZE);
    }
    for (auto& barrier : barriers) pthread_barrier_init(&barrier, nullptr, threads);
    std::vector<std::thread> pool;
    for (unsigned t = 0; t < threads; ++t) {
        pool.emplace_back([&, t] {
            threadIdx.x = t;
            for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
                kernel();
                __syncthreads();  // the next block reuses the shared memory
            }
        });
    }
    for (auto& thread : pool) thread.join();
    for (auto& barrier : barriers) pthread_barrier_destroy(&barrier);
    for (auto& pair : warp_barriers) {
        for (auto& barrier : pair) pthread_barrier_destroy(&barrier);
    }
    return true;
}

#else

// Shared memory is this binary's only thread-local storage, which is how it is found to poison it.
#define __shared__ static thread_local
static Dim threadIdx, blockIdx;
static long barriers_passed, warp_steps;

namespace fibres {
constexpr unsigned MOST = MOST_THREADS, STACK_BYTES = 1 << 16;
static jmp_buf scheduler, resume[MOST];
static bool started[MOST], finished[MOST], shuffling[MOST];
static const std::function<void()>* body;

inline void yield() {
    if (!_setjmp(resume[threadIdx.x])) _longjmp(scheduler, 1);
}

inline void serve() {
    for (;; yield()) {
        (*body)();
        finished[threadIdx.x] = true;
    }
}

__attribute__((noinline)) inline void run_to_barrier(unsigned t) {
    threadIdx.x = t;
    if (_setjmp(scheduler)) return;
    if (started[t]) _longjmp(resume[t], 1);
    started[t] = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {new char[STACK_BYTES], 0, STACK_BYTES};
    makecontext(&context, serve, 0);
    setcontext(&context);
}

inline int poison_if_ours(dl_phdr_info* info, size_t, void* marker) {
    for (int k = 0; k < info->dlpi_phnum; ++k) {
        char* first = static_cast<char*>(info->dlpi_tls_data);
        const size_t size = info->dlpi_phdr[k].p_memsz;
        if (info->dlpi_phdr[k].p_type == PT_TLS && first && marker >= first && marker < first + size) {
            std::memset(first, 0xff, size);  // NaN in both precisions
        }
    }
    return 0;
}
}  // namespace fibres

inline void __syncthreads() { fibres::yield(); }

inline unsigned warp_parity() { return warp_steps % 2; }

inline void wait_for_warp() {
    fibres::shuffling[threadIdx.x] = true;
    fibres::yield();
}

// Runs a warp through its shuffles to the next barrier. False if only some lanes reach a shuffle.
inline bool run_warp(unsigned first, bool reversed) {
    for (warp_steps = 0;; ++warp_steps) {
        unsigned waiting = 0;
        for (unsigned k = 0; k < WARP_SIZE; ++k) {
            const unsigned t = first + (reversed ? WARP_SIZE - 1 - k : k);
            fibres::shuffling[t] = false;
            fibres::run_to_barrier(t);
            waiting += fibres::shuffling[t];
        }
        if (waiting != WARP_SIZE) return waiting == 0;
    }
}

// Returns false if some threads of a block ended while others waited at a barrier or a shuffle.
inline bool run_grid(unsigned blocks, unsigned threads, bool reversed, const std::function<void()>& kernel) {
    static thread_local char marker;
    fibres::body = &kernel;
    for (unsigned b = 0; b < blocks; ++b) {
        blockIdx.x = reversed ? blocks - 1 - b : b;
        dl_iterate_phdr(fibres::poison_if_ours, &marker);
        std::memset(fibres::finished, 0, sizeof fibres::finished);
        for (barriers_passed = 0;; ++barriers_passed) {
            unsigned done = 0;
            bool is_together = true;
            for (unsigned k = 0; k < threads; k += WARP_SIZE) {
                is_together &= run_warp(reversed ? threads - WARP_SIZE - k : k, reversed);
            }
            for (unsigned t = 0; t < threads; ++t) done += fibres::finished[t];
            if (done == threads) break;
            if (done || !is_together) {
                std::memset(fibres::started, 0, sizeof fibres::started);
                return false;
            }
        }
    }
    return true;
}

#endif

// Two sets of registers take turns, so that a lane may go on while its partner has yet to read.
template <class T>
T __shfl_xor_sync(unsigned, T value, int distance) {
    static T offered[2][MOST_THREADS];
    const unsigned parity = warp_parity();
    offered[parity][threadIdx.x] = value;
    wait_for_warp();
    return offered[parity][threadIdx.x ^ distance];
}
