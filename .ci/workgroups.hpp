// Runs a kernel's CUDA C++ on the host, one unit at a time up to each barrier. It has no plane operations.
// Standard input holds lists of 32-bit words, each after its length: the numbers of cubes and units, the scalars, the
// first buffer's shape and strides, and the buffers. Standard output gets the buffers' words.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <tuple>
#include <vector>

// A kernel defines these in its own way.
#define int64_t kernel_int64_t
#define uint64_t kernel_uint64_t

#define __device__
#define __global__
#define __grid_constant__
#define __restrict__
#define __launch_bounds__(units)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __ffs __builtin_ffs
#define __threadfence()

using std::fabs, std::fma, std::max, std::min, std::sqrt;
using Words = std::vector<unsigned>;

static struct {
    unsigned x = 0, y = 0;
} threadIdx, blockIdx, gridDim;
static ucontext_t scheduler;
static std::vector<ucontext_t> units;
static std::function<void()> body;
static bool is_done;

inline void __syncthreads() { swapcontext(&units[threadIdx.x], &scheduler); }

inline Words read_list() {
    unsigned length = 0;
    if (std::fread(&length, 4, 1, stdin) != 1) std::abort();
    Words words(length);
    if (std::fread(words.data(), 4, length, stdin) != length) std::abort();
    return words;
}

inline void run_cubes(unsigned cubes, unsigned size) {
    const size_t stack = 1 << 16;
    std::vector<char> stacks(size * stack);
    units.resize(size);
    for (gridDim.x = cubes; blockIdx.x < cubes; blockIdx.x++) {
        for (unsigned unit = 0; unit < size; unit++) {
            getcontext(&units[unit]);
            units[unit].uc_stack = {&stacks[unit * stack], 0, stack};
            units[unit].uc_link = &scheduler;
            makecontext(&units[unit], [] { body(), is_done = true; }, 0);
        }
        // All units meet the same barriers, so they end in the same round.
        for (is_done = false; !is_done;)
            for (threadIdx.x = 0; threadIdx.x < size; threadIdx.x++) swapcontext(&scheduler, &units[threadIdx.x]);
    }
}

// CubeCL passes the buffers, then their shapes and strides, and then the scalars with the places of those.
template <class Info, class... Arguments>
void run(void (*kernel)(Arguments...)) {
    constexpr size_t count = sizeof...(Arguments) - 2;
    const Words grid = read_list(), scalars = read_list();
    Words layout = read_list();
    const Words strides = read_list();
    Info info{};
    std::copy(scalars.begin(), scalars.end(), info.scalars_u32);
    info.static_meta[2 * count] = layout.size();
    layout.insert(layout.end(), strides.begin(), strides.end());
    std::vector<Words> buffers(count);
    std::generate(buffers.begin(), buffers.end(), read_list);
    body = [&] {
        [&]<size_t... at>(std::index_sequence<at...>) {
            kernel(reinterpret_cast<float*>(buffers[at].data())..., layout.data(), info);
        }(std::make_index_sequence<count>());
    };
    run_cubes(grid[0], grid[1]);
    for (const Words& buffer : buffers) std::fwrite(buffer.data(), 4, buffer.size(), stdout);
}
