// Runs the scan on a number type that counts additions and logs its uses of shared memory.
// Prints one line of JSON for each size, width of value and number of lanes.
#include <algorithm>
#include <cstdio>
#include <map>
#include <set>

static long additions;
static const char *shared_first, *shared_last;
// For each step and thread, the offsets touched, in program order.
static std::map<long, std::map<unsigned, std::vector<long>>> touches;

template <int BYTES>
struct alignas(BYTES) Probe {
    int value = 0;

    Probe() = default;
    Probe(int v) : value(v) {}
    Probe(const Probe& other) : value(other.logged().value) {}
    Probe& operator=(const Probe& other) {
        value = other.logged().value;
        logged();
        return *this;
    }
    Probe operator+(Probe other) const {
        ++additions;
        return Probe(logged().value + other.value);
    }
    const Probe& logged() const {
        const char* at = reinterpret_cast<const char*>(this);
        if (at >= shared_first && at < shared_last) {
            touches[barriers_passed][threadIdx.x].push_back(at - shared_first);
        }
        return *this;
    }
};

template <int BYTES>
struct Wide<Probe<BYTES>> {
    using type = Probe<BYTES>;
    static type from(type v) { return v; }
    static type round(type v) { return v; }
};

template <int THREADS, int BYTES>
void probe(int lane_bits, unsigned period) {
    using Scan = BlockScan<Probe<BYTES>, THREADS>;
    static typename Scan::Storage tree;
    shared_first = reinterpret_cast<const char*>(&tree);
    shared_last = shared_first + sizeof tree;
    additions = 0;
    touches.clear();

    int wrong = 0;
    const int positions = THREADS >> lane_bits;
    run_grid(1, THREADS, false, [&] {
        typename Scan::Carry carry{};
        const int t = threadIdx.x, position = t >> lane_bits, step = 1 << lane_bits;
        const auto sums = Scan{tree, lane_bits, {period, 0}}.exclusive({t, 7 * t}, carry);
        int before = 0, after = 0;
        for (int k = 1; k <= position % int(period); ++k) before += t - k * step;
        for (int k = 1; (position + k) % period && position + k < positions; ++k) after += 7 * (t + k * step);
        wrong += sums.forward.value != before || sums.backward.value != after;
    });

    int shared_addresses = 0, worst_conflict = 1;
    for (const auto& [step, threads] : touches) {
        std::map<long, std::set<unsigned>> users;
        // The hardware serves 128 bytes at a time: the k-th accesses of that many threads.
        std::map<std::tuple<unsigned, size_t, long>, int> banks;
        for (const auto& [thread, offsets] : threads) {
            for (size_t k = 0; k < offsets.size(); ++k) {
                users[offsets[k]].insert(thread);
                worst_conflict = std::max(worst_conflict, ++banks[{thread * BYTES / 128, k, offsets[k] % 128}]);
            }
        }
        for (const auto& [offset, who] : users) shared_addresses += who.size() > 1;
    }
    std::printf(
        "{\"threads\": %d, \"lanes\": %d, \"period\": %u, \"wrong\": %d, \"barriers\": %ld, "
        "\"additions\": %ld, \"steps_logged\": %zu, \"shared_addresses\": %d, \"bank_conflict\": %d}\n",
        THREADS, 1 << lane_bits, period, wrong, barriers_passed, additions, touches.size(),
        shared_addresses, worst_conflict);
}

template <int... THREADS>
void probe_sizes() {
    for (int lane_bits = 0; lane_bits <= 3; ++lane_bits) {
        for (unsigned period : {1, 3, 17, 65, 96, 5000}) {
            (probe<THREADS, 4>(lane_bits, period), ...);
            probe<SCAN_THREADS, 8>(lane_bits, period);
            probe<SCAN_THREADS, 16>(lane_bits, period);
        }
    }
}

int main() { probe_sizes<32, 64, 128, 256, 512, 1024>(); }
