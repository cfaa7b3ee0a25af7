//! Pearson's test, for the seeded tests of everything that draws.

/// Asserts that `draws` of class numbers follow `chances`. Rare and unlisted classes are pooled.
/// A true law fails about once in 30,000 seeds.
pub(crate) fn assert_follows(chances: &[f64], draws: impl Iterator<Item = usize>) {
    let mut counts = vec![0.0; chances.len() + 1];
    draws.for_each(|class| counts[class.min(chances.len())] += 1.0);
    let total: f64 = counts.iter().sum();
    let mut classes: Vec<(f64, f64)> = (chances.iter().zip(&counts))
        .map(|(chance, &count)| (chance * total, count))
        .filter(|&(expected, _)| expected >= 10.0)
        .collect();
    let rest = classes.iter().fold((total, total), |rest, (e, c)| (rest.0 - e, rest.1 - c));
    if rest.0 >= 10.0 {
        classes.push(rest);
    } else {
        assert!(rest.1 <= 3.0 * rest.0 + 0.5 + 5.0 * rest.0.abs().sqrt(), "{rest:?} rare draws");
    }
    let statistic: f64 = classes.iter().map(|(e, c)| (c - e) * (c - e) / e).sum();
    // Wilson and Hilferty's cube root makes the statistic close to normal.
    let freedom = (classes.len() as f64 - 1.0).max(1.0);
    let variance = 2.0 / (9.0 * freedom);
    let score = (libm::cbrt(statistic / freedom) - 1.0 + variance) / variance.sqrt();
    assert!(score < 4.0, "chi-square {statistic} on {freedom} degrees of freedom");
}
