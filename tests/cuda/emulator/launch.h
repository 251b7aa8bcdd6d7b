// Launches a kernel by name, with arguments passed as the CUDA driver takes them.
// It comes after the kernels, and after a definition of EACH_KERNEL.
#include <cxxabi.h>

#include <cstdio>
#include <cstdlib>
#include <map>
#include <string>
#include <typeinfo>
#include <utility>

struct Entry {
    std::string signature;  // "size:type;" for each parameter
    std::function<void(void**)> call;
};

template <class P>
std::string describe() {
    char* name = abi::__cxa_demangle(typeid(P).name(), nullptr, nullptr, nullptr);
    const std::string text = std::to_string(sizeof(P)) + ":" + name + ";";
    std::free(name);
    return text;
}

template <class... P, size_t... K>
void unpack(void (*kernel)(P...), void** arguments, std::index_sequence<K...>) {
    kernel(*static_cast<P*>(arguments[K])...);
}

template <class... P>
Entry entry(void (*kernel)(P...)) {
    return {(describe<P>() + ...), [=](void** a) { unpack(kernel, a, std::index_sequence_for<P...>{}); }};
}

#define ENTRY(...) {#__VA_ARGS__, entry(__VA_ARGS__)},
static const std::map<std::string, Entry> entries = {EACH_KERNEL(ENTRY)};

extern "C" const char* signature(const char* name) { return entries.at(name).signature.c_str(); }

extern "C" bool launch(const char* name, unsigned blocks, unsigned threads, bool reversed, void** arguments) {
    const Entry& kernel = entries.at(name);
    return run_grid(blocks, threads, reversed, [&] { kernel.call(arguments); });
}

#ifdef OS_THREADS
// Replays recorded launches from the standard input. Each buffer gets exactly its own size.
int main() {
    char name[200];
    unsigned blocks, threads, count, launches = 0;
    for (; std::scanf("%199s %u %u %u", name, &blocks, &threads, &count) == 4; ++launches) {
        std::vector<void*> buffers(count), pointers(count), arguments(count);
        for (unsigned k = 0; k < count; ++k) {
            long size, offset;  // a negative offset marks an argument passed by value
            if (std::scanf("%ld %ld", &size, &offset) != 2 || std::getchar() != ':') return 2;
            buffers[k] = std::malloc(size);
            if (std::fread(buffers[k], 1, size, stdin) != size_t(size)) return 2;
            pointers[k] = static_cast<char*>(buffers[k]) + (offset < 0 ? 0 : offset);
            arguments[k] = offset < 0 ? buffers[k] : &pointers[k];
        }
        launch(name, blocks, threads, false, arguments.data());
        for (void* buffer : buffers) std::free(buffer);
    }
    std::printf("%u\n", launches);
}
#endif
