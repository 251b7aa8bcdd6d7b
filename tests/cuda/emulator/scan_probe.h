// Runs the scan on a number type that counts additions, and logs its uses of shared memory and of
// other lanes' registers. Prints one line of JSON for each width of value and length of segment.
#include <algorithm>
#include <cstdio>
#include <map>
#include <set>

static long additions;
static const char *shared_first, *shared_last;
// For each step between barriers and each thread, the offsets touched, in program order.
static std::map<long, std::map<unsigned, std::vector<long>>> touches;
// For each shuffle of a warp, how many lanes read each thread's register.
static std::map<long, std::map<unsigned, int>> readers;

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

template <int BYTES>
Probe<BYTES> exchanged(Probe<BYTES> probe, int distance) {
    ++readers[warp_steps][threadIdx.x ^ distance];
    return exchanged(probe.value, distance);
}

template <int BYTES>
void probe(int period) {
    constexpr int ROWS = 4;
    static WindowLines<Probe<BYTES>, ROWS> lines;
    shared_first = reinterpret_cast<const char*>(&lines);
    shared_last = shared_first + sizeof lines;
    additions = 0;
    touches.clear();
    readers.clear();

    int wrong = 0;
    run_grid(1, THREADS, false, [&] {
        Probe<BYTES> carry;
        const int t = threadIdx.x, start = t - t % period, stop = std::min(start + period, LINE);
        for (int row = 0; row < ROWS; ++row) lines.tail(row, t) = t + row, lines.head(row, t) = 7 * t - row;
        lines.scan_all(Segments::of(period, lines.warp_takes_heads()), carry);
        for (int row = 0; row < ROWS; ++row) {
            int before = 0, after = 0;
            for (int k = start; k < t; ++k) before += k + row;
            for (int k = t; k < stop; ++k) after += 7 * k - row;
            const Probe<BYTES> tails = lines.tail(row, t), heads = lines.head(row, t);
            wrong += tails.value != before || heads.value != after;
        }
    });

    int shared_addresses = 0, worst_conflict = 1, most_readers = 0;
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
    for (const auto& [step, counts] : readers) {
        for (const auto& [thread, count] : counts) most_readers = std::max(most_readers, count);
    }
    std::printf(
        "{\"values\": %d, \"period\": %d, \"wrong\": %d, \"barriers\": %ld, \"shuffles\": %zu, \"additions\": %ld, "
        "\"steps_logged\": %zu, \"shared_addresses\": %d, \"most_readers\": %d, \"bank_conflict\": %d}\n",
        2 * ROWS * LINE, period, wrong, barriers_passed, readers.size(), additions, touches.size(), shared_addresses,
        most_readers, worst_conflict);
}

int main() {
    for (int period = 1; period <= LINE; ++period) probe<4>(period), probe<8>(period), probe<16>(period);
}
