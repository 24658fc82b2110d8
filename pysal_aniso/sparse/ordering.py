"""A fill-reducing elimination order.

The method is elimination on a quotient graph with approximate degrees (Amestoy, Davis
and Duff, 1996), choosing pivots by approximate mean fill (Rothberg and Eisenstat,
1998). An eliminated unit becomes a *clique* of its remaining neighbours, and units
with the same neighbours merge into one of greater *weight*.
"""

import numpy as np

from pysal_aniso._kernels.compiling import kernel


@kernel
def minimum_fill(
    indptr: np.ndarray, indices: np.ndarray, most_entries: float, power: float
) -> tuple[np.ndarray, float]:
    """Order a symmetric pattern without diagonal; count the entries of its factor.

    Stops early, with a count that is a lower bound above ``most_entries``, once a
    single clique is that large. A unit's fill is divided by this power of its weight.
    """
    n = len(indptr) - 1
    # Unsigned, since a signed index is tested for wrapping.
    lists = indices.astype(np.uint32)  # each unit's cliques, then its plain neighbours
    length = np.empty(n, np.int32)
    cliques = np.zeros(n, np.int32)
    weight = np.ones(n, np.int32)  # zero once eliminated or merged
    degree = np.empty(n, np.int32)
    pool = np.empty(len(indices) + 2 * n, np.uint32)  # the members of all cliques
    pool_start, pool_end = np.zeros(n, np.int64), np.zeros(n, np.int64)
    size = np.zeros(n, np.int32)  # weight of a clique; zero once absorbed
    outside = np.zeros(n, np.int32)  # its weight outside the newest clique
    mark, seen = np.full(n, -1, np.int32), np.full(n, -1, np.int32)
    twin = np.full(n, -1, np.int32)
    key = np.zeros(n, np.int32)
    key_head, key_next = np.full(n, -1, np.int32), np.full(n, -1, np.int32)
    # Merged units leave together: a chain from the one that stays.
    chain, tail = np.full(n, -1, np.int32), np.empty(n, np.int32)
    # Queues by score, as rings through the sentinels n, n + 1, ...
    after, before = np.empty(2 * n + 1, np.uint32), np.empty(2 * n + 1, np.uint32)
    order = np.empty(n, np.int64)
    for i in range(2 * n + 1):
        after[i] = before[i] = i

    last = n
    for i in range(n):
        tail[i] = i
        length[i] = degree[i] = indptr[i + 1] - indptr[i]
        if length[i] > 16 + 10 * np.sqrt(n):  # a hub would be scanned at every step
            weight[i] = 0
            last -= 1
            order[last] = i
        else:
            _enqueue(after, before, i, n + degree[i])

    done = used = lowest = 0
    entries = 0.5 * (n - last) ** 2
    while done < last:
        while after[n + lowest] == n + lowest:
            lowest += 1
        pivot = after[n + lowest]
        _dequeue(after, before, pivot)
        width, weight[pivot] = weight[pivot], 0
        if used + n > len(pool):
            larger = np.empty(2 * len(pool), np.uint32)
            for q in range(used):
                larger[q] = pool[q]
            pool = larger

        # The new clique: the pivot's neighbours, direct or through older cliques.
        begin, total = used, 0
        for p in range(indptr[pivot], indptr[pivot] + length[pivot]):
            e = lists[p]
            is_clique = p < indptr[pivot] + cliques[pivot]
            if is_clique and size[e] == 0:
                continue
            low, high = (pool_start[e], pool_end[e]) if is_clique else (0, 1)
            for q in range(low, high):
                i = pool[q] if is_clique else e
                if weight[i] > 0 and mark[i] != pivot:
                    mark[i] = pivot
                    pool[used] = i
                    used += 1
                    total += weight[i]
                    _dequeue(after, before, i)
            if is_clique:
                size[e] = 0
        for q in range(begin, used):
            i = pool[q]
            for p in range(indptr[i], indptr[i] + cliques[i]):
                e = lists[p]
                if seen[e] != pivot:
                    seen[e], outside[e] = pivot, size[e]
                outside[e] -= weight[i]

        # Prune each member's list of what the new clique now covers.
        for q in range(begin, used):
            i = pool[q]
            start = end = indptr[i]
            reach = checksum = 0
            for p in range(start, start + cliques[i]):
                e = lists[p]
                if outside[e] > 0:
                    lists[end] = e
                    end += 1
                    reach += outside[e]
                    checksum += e
                else:
                    size[e] = 0
            split = end
            for p in range(start + cliques[i], start + length[i]):
                j = lists[p]
                if weight[j] > 0 and mark[j] != pivot:
                    lists[end] = j
                    end += 1
                    reach += weight[j]
                    checksum += j
            if reach == 0:  # nothing outside: it leaves with the pivot, for free
                chain[tail[pivot]], tail[pivot] = i, tail[i]
                width += weight[i]
                total -= weight[i]
                weight[i] = 0
                continue
            lists[end] = lists[split]
            lists[split] = pivot
            cliques[i], length[i] = split - start + 1, end - start + 1
            degree[i] = min(degree[i], reach)
            key[i] = checksum % n
            key_next[i], key_head[key[i]] = key_head[key[i]], i

        # Merge members with equal lists.
        for q in range(begin, used):
            if weight[pool[q]] == 0:
                continue
            i, key_head[key[pool[q]]] = key_head[key[pool[q]]], -1
            while i >= 0 and key_next[i] >= 0:
                if weight[i] > 0:
                    for p in range(indptr[i], indptr[i] + length[i]):
                        twin[lists[p]] = q
                    j = key_next[i]
                    while j >= 0:
                        same = weight[j] > 0 and length[j] == length[i]
                        p = indptr[j]
                        while same and p < indptr[j] + length[j]:
                            same = twin[lists[p]] == q
                            p += 1
                        if same:
                            chain[tail[i]], tail[i] = j, tail[j]
                            weight[i] += weight[j]
                            weight[j] = 0
                        j = key_next[j]
                    for p in range(indptr[i], indptr[i] + length[i]):
                        twin[lists[p]] = -1
                i = key_next[i]

        i = pivot
        while i >= 0:
            order[done] = i
            done += 1
            i = chain[i]
        end = begin
        for q in range(begin, used):
            i = pool[q]
            if weight[i] > 0:
                pool[end] = i
                end += 1
                joined = total - weight[i]
                degree[i] = min(degree[i] + joined, n - done - weight[i])
                fill = float(degree[i]) ** 2 - float(joined) ** 2
                score = min(int(np.sqrt(max(fill, 0.0) / weight[i] ** power)), n)
                _enqueue(after, before, i, n + score)
                lowest = min(lowest, score)
        pool_start[pivot], pool_end[pivot], size[pivot], used = begin, end, total, end
        entries += width * (total + 0.5 * (width + 1))
        if 0.5 * total * total > most_entries:
            return order, entries + 0.5 * total * total
    return order, entries


@kernel
def _enqueue(after: np.ndarray, before: np.ndarray, unit: int, queue: int) -> None:
    after[unit], before[unit] = after[queue], queue
    before[after[queue]] = unit
    after[queue] = unit


@kernel
def _dequeue(after: np.ndarray, before: np.ndarray, unit: int) -> None:
    after[before[unit]] = after[unit]
    before[after[unit]] = before[unit]
