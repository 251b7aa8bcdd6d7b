"""What the compiler shows of the CUDA kernels. Nothing here runs on a GPU."""

import re
from itertools import groupby

from gpuhos.backends.cuda import scans
from gpuhos.backends.cuda.sources import constant
from gpuhos.backends.region import UNBOUNDED, Region
from gpuhos.base.slicing import ceil_div
from tests.cuda import emulation, nvrtc

from .harness import publish, table

THREADS = 256
SHARED_PER_PROCESSOR = {"80": 164 * 1024, "90": 228 * 1024}


def occupancy(figures, architecture):
    """Resident threads over the 2048 that fit, from the limits on registers and shared memory."""
    by_registers = 65536 // (THREADS * 8 * ceil_div(figures["registers"], 8))
    by_shared = SHARED_PER_PROCESSOR[architecture] // (figures["shared"] + 1024)
    return min(by_registers, by_shared, 2048 // THREADS) * THREADS / 2048


def arithmetic_share(cubin, symbol):
    """Arithmetic's share of the innermost loop: in a whole tile, and in one with dead squares."""
    code = nvrtc.machine_code(cubin, symbol)
    loops = nvrtc.loops(code)
    inner = [a for a in loops if not any(b != a and a[0] <= b[0] and b[1] <= a[1] for b in loops)]
    bodies = [[text for at, text in code if start <= at <= end] for start, end in inner]
    counts = [(sum(bool(re.search(r"\b[FD](FMA|MUL|ADD)", t)) for t in b), len(b)) for b in bodies]
    shares = [arithmetic / instructions for arithmetic, instructions in sorted(counts)[-2:]]
    return f"{max(shares):.0%}", f"{min(shares):.0%}"


def fused_traffic(rows, columns, width, region):
    """Values that the fused route moves through global memory, over the values of its output.

    Every load counts, although most would hit a cache.
    """
    threads, group = THREADS, constant("smoothed_products.cu", "GROUP")
    span, groups = scans.fused_span(width), ceil_div(width, group)
    staging, moved = group + 2 * (threads + group), rows * columns
    for left in range(0, columns, span):
        for top in range(0, rows, width):
            height = min(width, rows - top)
            if region.seen_from((top, left)).touches((height, span)):
                used = ceil_div(height, group)
                moved += (groups - 1 + 2 * used) * staging + 2 * threads  # a and c; b
                moved += (
                    2 * threads * (groups - 1 + min(used, groups - 1)) + height
                )  # checkpoints; middle
        if width > threads:  # middle_products reads b and c and writes, and window_sums follows
            moved += (rows + width - 1) * (2 * (width - threads) + 2) + 5 * rows
    return moved / (rows * columns)


def spread(figures):
    """The least and the most, or the one figure."""
    ordered = sorted(set(figures), key=lambda figure: float(str(figure).rstrip("%") or 0))
    return " to ".join(map(str, dict.fromkeys([ordered[0], ordered[-1]])))


def main():
    cells = {}
    for file, group in groupby(emulation.instantiations(), lambda pair: pair[0]):
        names = [name for _, name in group]
        for architecture in SHARED_PER_PROCESSOR:
            cubin, found = nvrtc.compile_file(file, names, architecture)
            for name in names:
                figures = found[name]
                is_product = name.startswith(("triple", "quadruple"))
                shares = arithmetic_share(cubin, figures["symbol"]) if is_product else ("", "")
                sizes = (
                    figures["registers"],
                    figures["shared"],
                    figures["spills"] + figures["local"],
                )
                row = *sizes, f"{occupancy(figures, architecture):.0%}", *shares
                cells.setdefault(name if is_product else name.partition("<")[0], []).append(row)
    header = (
        "Kernel",
        "Registers",
        "Shared bytes",
        "Spilled or local bytes",
        "Occupancy",
        "Inner-loop arithmetic",
        "… at the domain's edge",
    )
    rows = [
        [
            f"`{name}`",
            *(spread(column) for column in zip(*forms, strict=True)),
        ]
        for name, forms in cells.items()
    ]
    principal = fused_traffic(4097, 2049, 279, Region(-UNBOUNDED, 4096, (0,)))
    full = fused_traffic(8192, 8192, 279, Region.everything(2))
    traffic = (
        f"Counted from its tiling at n = 8192 and w = 279, the fused route moves\n"
        f"{principal:.2f}× the output's bytes through global memory on the principal domain,\n"
        f"and {full:.2f}× on the full plane."
    )
    publish("gpu.md", "compiler", f"{table(header, rows)}\n\n{traffic}")


if __name__ == "__main__":
    main()
