//! What building asks of the processor: vectors, on which no result depends.

#[cfg(target_arch = "x86_64")]
mod bitonic;

/// The longest row that is sorted in vectors.
pub(super) const SHORT: usize = 64;

/// Whether the processor has AVX2, and vectors are not turned off.
#[inline(always)]
pub(super) fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return crate::random::uses_vectors() && is_x86_feature_detected!("avx2");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Does the work with the widest vectors in use. That reaches only the code that is inlined into
/// it.
#[inline(always)]
pub(super) fn widely<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "see the benchmarks' page for the gain")]
    if has_avx2() {
        #[target_feature(enable = "avx2")]
        fn compiled<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the function is safe but for its feature, which the processor has.
        return unsafe { compiled(work) };
    }
    work()
}

/// Appends rows to `out` from the last offset on, each sorted and without repeats or its own node.
///
/// `ends` has where the rows of nodes `first..` end in `rows`. Both `rows` and `out` need `SHORT`
/// more places, and those of `out` may be spoiled.
pub(super) fn sort_rows(
    first: u32,
    ends: &[u32],
    rows: &[u32],
    out: &mut [u32],
    offsets: &mut Vec<usize>,
) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "see the benchmarks' page for the gain")]
    if has_avx2() {
        // SAFETY: the function is safe but for its feature, which the processor has.
        return unsafe { bitonic::sort_rows(first, ends, rows, out, offsets) };
    }
    each_row(first, ends, rows, out, offsets, sort_plainly)
}

/// `sort` takes a node, the start of its row, the row's length and its place in `out`. It returns
/// whether the row is sure to have nothing that must be dropped.
#[inline(always)]
fn each_row(
    first: u32,
    ends: &[u32],
    rows: &[u32],
    out: &mut [u32],
    offsets: &mut Vec<usize>,
    sort: impl Fn(u32, &[u32], usize, &mut [u32]) -> bool,
) {
    let (mut start, mut kept) = (0, offsets[offsets.len() - 1]);
    for (node, &end) in (first..).zip(ends) {
        let (length, out) = (end as usize - start, &mut out[kept..]);
        let is_clean = sort(node, &rows[start..], length, out);
        kept += if is_clean { length } else { clean(node, &mut out[..length]) };
        offsets.push(kept);
        start += length;
    }
}

fn sort_plainly(_: u32, row: &[u32], length: usize, out: &mut [u32]) -> bool {
    out[..length].copy_from_slice(&row[..length]);
    out[..length].sort_unstable();
    false
}

/// Drops repeats and `node` from a sorted row, and returns its new length.
fn clean(node: u32, row: &mut [u32]) -> usize {
    let (mut kept, mut before) = (0, node);
    for at in 0..row.len() {
        let other = row[at];
        row[kept] = other;
        kept += usize::from((other != before) & (other != node));
        before = other;
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Taus88;
    use crate::model::MAX_PEOPLE;

    #[test]
    fn rows_of_every_length_are_sorted_and_cleaned() {
        let mut stream = Taus88::new([341, 341, 341]).unwrap();
        for (first, bound) in [(0, 80), (0, 3000), (MAX_PEOPLE - 3000, MAX_PEOPLE)] {
            let (mut rows, mut ends, mut wanted, mut offsets) = (vec![], vec![], vec![], vec![0]);
            for (node, length) in (first..first + 3000).zip((0..SHORT + 9).cycle()) {
                let mut row: Vec<u32> = (0..length).map(|_| stream.below(bound)).collect();
                rows.extend(&row);
                ends.push(rows.len() as u32);
                row.sort_unstable();
                row.dedup();
                wanted.extend(row.into_iter().filter(|&other| other != node));
                offsets.push(wanted.len());
            }
            rows.extend([0; SHORT]);
            for sort in [sort_rows, |first, ends: &_, rows: &_, out: &mut _, offsets: &mut _| {
                each_row(first, ends, rows, out, offsets, sort_plainly)
            }] {
                let (mut out, mut found) = (vec![0; rows.len()], vec![0]);
                sort(first, &ends, &rows, &mut out, &mut found);
                assert!(found == offsets && out[..wanted.len()] == wanted);
            }
        }
    }
}
