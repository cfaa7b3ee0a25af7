//! Each generator beside a plain twin, which follows its method to the letter.

use super::*;
use crate::Taus88;
use crate::random::Skips;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Pairs, with the lower end first.
type Pairs = BTreeSet<(u32, u32)>;

fn ordered(a: u32, b: u32) -> (u32, u32) {
    (a.min(b), a.max(b))
}

fn stream(key: Key, subject: u64, step: u32) -> Taus88 {
    key.stream(Purpose::Generator, subject as u32, (subject >> 32) as u32, step)
}

/// Checks the whole network and each block of three, all built in the buffers of the one before.
fn assert_twins(generator: &Generator, nodes: u32, twin: impl Fn(Key) -> Pairs) {
    let mut network = Network::default();
    for key in (0..3).map(|number| Key::new(nodes.into(), number)) {
        let mut rows = vec![Vec::new(); nodes as usize];
        for (a, b) in twin(key) {
            rows[a as usize].push(b);
            rows[b as usize].push(a);
        }
        for (number, count) in [(0, 1), (0, 3), (1, 3), (2, 3)] {
            let block = Block::new(nodes, number, count);
            generator
                .generate((nodes, block), (key, 0), &mut network, &Control::default())
                .unwrap();
            assert!(network.has_rows(block));
            for (node, row) in (0..).zip(&rows) {
                let wanted = if block.has(node) { &row[..] } else { &[] };
                let found = &network.neighbours()[network.row(node)];
                assert_eq!(found, wanted, "{generator:?}, row {node} of {nodes}, {block:?}");
            }
        }
    }
}

#[test]
fn pairs_are_numbered_exactly() {
    for high in (1..100).chain((7..31).map(|power| 1 << power)).chain([1_999_999_999]) {
        for low in [0, high / 2, high - 1] {
            assert_eq!(nth_pair(pairs_among(high) + u64::from(low)), (low, high));
        }
    }
}

#[test]
fn random_has_the_successes_of_its_tiles() {
    for (nodes, chance, shift) in
        [(2, 0.5, 1), (200, 1.0, 6), (700, 0.02, 6), (5001, 0.001, 8), (150_000, 2e-9, 17)]
    {
        assert_twins(&Generator::Random { chance }, nodes, |key| {
            let (mut pairs, side) = (Pairs::new(), 1u32 << shift);
            for (low, high) in (0..pairs_among(nodes.div_ceil(side) + 1)).map(nth_pair) {
                let (high, side) = (high - 1, u64::from(side));
                let mut stream = key.stream(Purpose::Tile, low, high, 0);
                Skips::new(chance).each(&mut stream, side * side, |coin, _| {
                    let a = (low << shift) + (coin % side) as u32;
                    let b = (high << shift) + (coin / side) as u32;
                    if a < b && b < nodes {
                        pairs.insert((a, b));
                    }
                });
            }
            pairs
        });
    }
}

#[test]
fn gnm_is_floyds_sample() {
    for (nodes, edges) in [(1, 0), (2, 1), (30, 200), (30, 435), (3000, 20_000)] {
        assert_twins(&Generator::Gnm { edges }, nodes, |key| {
            let mut pairs = Pairs::new();
            for last in pairs_among(nodes) - edges..pairs_among(nodes) {
                if !pairs.insert(nth_pair(stream(key, last, 0).below_wide(last + 1))) {
                    pairs.insert(nth_pair(last));
                }
            }
            pairs
        });
    }
}

#[test]
fn a_small_world_by_stretch_is_the_listed_one() {
    let control = &Control::default();
    for (nodes, reach) in [(3, 1), (8, 3), (9, 3), (6, 2), (1024, 6), (1030, 17), (5000, 3)] {
        for rewiring in [0.0, 0.3, 1.0] {
            assert_twins(&Generator::SmallWorld { reach, rewiring }, nodes, |key| {
                let mut drawn = Drawn::new((nodes, Block::default()), 0.0, control);
                let world = SmallWorld { nodes, reach, rewiring };
                world.draw(|subject, step| stream(key, subject, step), &mut drawn).unwrap();
                drawn.from.iter().zip(&drawn.to).map(|(&a, &b)| ordered(a, b)).collect()
            });
        }
    }
}

#[test]
fn scale_free_newcomers_link_one_by_one() {
    for (nodes, links) in [(3, 1.0), (12, 5.5), (3000, 2.3), (200, 40.0)] {
        assert_twins(&Generator::ScaleFree { links }, nodes, |key| {
            let star = links.ceil() as u32;
            let mut pairs: Pairs = (1..=star).map(|person| (0, person)).collect();
            let mut ends: Vec<u32> = pairs.iter().flat_map(|&(a, b)| [a, b]).collect();
            for person in star + 1..nodes {
                let (mut stream, before) = (stream(key, person.into(), 0), ends.len());
                let wanted = pairs.len() + (links + stream.uniform()) as usize;
                while pairs.len() < wanted {
                    let other = ends[stream.below_wide(before as u64) as usize];
                    if pairs.insert((other, person)) {
                        ends.extend([other, person]);
                    }
                }
            }
            pairs
        });
    }
}

#[test]
fn geometric_has_every_near_pair() {
    for (nodes, radius) in [(1, 0.1), (50, 0.5), (90, 0.3), (200, 0.24), (900, 0.06), (900, 0.01)] {
        for wrap in [false, true] {
            assert_twins(&Generator::Geometric { radius, wrap }, nodes, |key| {
                let streams = (0..nodes).map(|person| stream(key, person.into(), 0));
                let at: Vec<_> = streams.map(|mut own| [own.uniform(), own.uniform()]).collect();
                let square = |a: u32, b: u32, axis: usize| {
                    let gap = (at[a as usize][axis] - at[b as usize][axis]).abs();
                    let gap = if wrap { gap.min(1.0 - gap) } else { gap };
                    gap * gap
                };
                let all = (0..pairs_among(nodes)).map(nth_pair);
                all.filter(|&(a, b)| square(a, b, 0) + square(a, b, 1) < radius * radius).collect()
            });
        }
    }
}

#[test]
fn given_degrees_trade_as_with_a_set_of_all_edges() {
    for (nodes, most) in [(2, 1), (12, 11), (300, 200), (3000, 9)] {
        let degrees: Vec<u32> =
            (0..nodes).map(|person| (most / (1 + person % 40)).max(1)).collect();
        let generator = Generator::Degrees(Degrees::Sequence(Arc::new(degrees.clone())));
        assert_twins(&generator, nodes, |key| {
            let mut ends = Vec::new();
            for (person, &degree) in (0..).zip(&degrees) {
                let mut stream = stream(key, person.into(), 0);
                stream.uniform();
                for last in ends.len()..ends.len() + degree as usize {
                    ends.push(person);
                    ends.swap(last, stream.below_wide(last as u64 + 1) as usize);
                }
            }
            let mut pairs = Pairs::new();
            let (mut edges, faulty): (Vec<[u32; 2]>, Vec<_>) = ends
                .as_chunks()
                .0
                .iter()
                .partition(|&&[a, b]| a != b && pairs.insert(ordered(a, b)));
            for (number, [a, b]) in (0..).zip(faulty) {
                let mut stream = stream(key, number, 1);
                for _ in 0..if edges.is_empty() { 0 } else { 500 } {
                    let end = stream.below_wide(2 * edges.len() as u64) as usize;
                    let (c, d) = (edges[end / 2][end % 2], edges[end / 2][1 - end % 2]);
                    let new = [ordered(a, c), ordered(b, d)];
                    if new[0] != new[1]
                        && new.iter().all(|new| new.0 != new.1 && !pairs.contains(new))
                    {
                        pairs.remove(&ordered(c, d));
                        pairs.extend(new);
                        edges[end / 2] = [a, c];
                        edges.push([b, d]);
                        break;
                    }
                }
            }
            pairs
        });
    }
}

#[test]
fn blocks_are_regular_only_if_every_chance_is_certain() {
    let blocks = |nodes, size, means| {
        Generator::Blocks(Blocks::new("", nodes, None, Some(size), None, means).unwrap())
    };
    for (nodes, size) in [(1, 4), (5, 1), (102, 4), (150, 70)] {
        let cliques = blocks(nodes, size, (f64::from(size), 0.0));
        assert!(cliques.is_regular());
        let all = (0..pairs_among(nodes)).map(nth_pair);
        assert_twins(&cliques, nodes, |_| {
            all.clone().filter(|(a, b)| a / size == b / size).collect()
        });
    }
    assert!(blocks(102, 4, (3.0, 0.0)).is_regular());
    assert!(!blocks(102, 4, (2.9, 0.0)).is_regular() && !blocks(102, 4, (3.0, 0.1)).is_regular());
    let two = |across: f64| {
        let chances = Arc::new(vec![vec![0.0, across], vec![across, 0.0]]);
        let blocks =
            Blocks::new("", 5, Some(Arc::new(vec![2, 3])), None, Some(chances), (0.0, 0.0));
        Generator::Blocks(blocks.unwrap())
    };
    assert!(two(1.0).is_regular() && !two(0.9).is_regular());
    assert_twins(&two(1.0), 5, |_| (0..2).flat_map(|a| (2..5).map(move |b| (a, b))).collect());
}

#[test]
fn a_lattice_joins_those_one_step_apart() {
    for case in 0..4 * 64u32 {
        let shape = [case % 4 + 1, case / 4 % 4 + 1, case / 16 % 4 + 1];
        let (wrap, diagonals) = (case & 64 != 0, case & 128 != 0);
        let spec = serde_json::json!({"shape": shape, "wrap": wrap, "diagonals": diagonals});
        let (lattice, nodes) = (serde_json::from_value(spec).unwrap(), shape.iter().product());
        let at =
            |node: u32| [node / shape[2] / shape[1], node / shape[2] % shape[1], node % shape[2]];
        let are_near = |&(a, b): &(u32, u32)| {
            let steps = [0, 1, 2].map(|axis| {
                let gap = at(a)[axis].abs_diff(at(b)[axis]);
                if wrap { gap.min(shape[axis] - gap) } else { gap }
            });
            if diagonals { steps.iter().max() == Some(&1) } else { steps.iter().sum::<u32>() == 1 }
        };
        let all = (0..pairs_among(nodes)).map(nth_pair);
        assert_twins(&Generator::Lattice(lattice), nodes, |_| {
            all.clone().filter(are_near).collect()
        });
    }
}
