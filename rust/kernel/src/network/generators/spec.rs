//! A generator as a scenario gives it, and the checks of its numbers.

use super::degrees::DegreeLaw;
use super::town::{Kind, PartSpec, Town};
use super::{Blocks, ByAge, Degrees, Generator, Lattice, pairs_among};
use crate::error::require;
use crate::model::MAX_DEGREE;
use crate::model::layer::BuildContext;
use crate::model::spec::{Number, Numbers};
use crate::{Error, Result};
use serde::Deserialize;
use std::f64::consts::PI;
use std::sync::Arc;

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum GeneratorSpec {
    Gnm {
        mean_degree: Option<Number>,
        edges: Option<Number>,
    },
    SmallWorld {
        mean_degree: Number,
        rewiring: Number,
    },
    ScaleFree {
        mean_degree: Number,
    },
    /// `sequence` is the number of one of the batch's arrays.
    Degrees {
        sequence: Option<usize>,
        law: Option<DegreeLaw>,
    },
    Blocks {
        sizes: Option<Arc<Vec<u32>>>,
        block_size: Option<Number>,
        chances: Option<Arc<Vec<Vec<f64>>>>,
        within: Option<Number>,
        between: Option<Number>,
    },
    Geometric {
        mean_degree: Number,
        wrap: bool,
    },
    AgeMatrix {
        starts: Vec<u32>,
        matrix: Arc<Vec<Vec<f64>>>,
    },
    Lattice(Lattice),
    Town {
        kinds: Vec<Kind>,
        part: PartSpec,
    },
    Star,
    Path,
    Tree {
        branching: Number,
    },
}

impl GeneratorSpec {
    /// Checks the numbers at one point. `key` is the generator's table in the scenario file.
    pub fn at(&self, key: &str, context: &BuildContext) -> Result<Generator> {
        let &BuildContext { point, size: nodes, inputs, ages, .. } = context;
        let (people, others) = (f64::from(nodes), f64::from(nodes - 1));
        let numbers = Numbers { key, point };
        let degree =
            |given, low, high: f64| numbers.within("mean_degree", given, low, high.min(MAX_DEGREE));
        Ok(match self {
            Self::Gnm { mean_degree, edges } => {
                let edges = match (mean_degree, edges) {
                    (Some(mean), _) => degree(mean, 0.0, others)? * people / 2.0,
                    (_, Some(edges)) => {
                        numbers.within("edges", edges, 0.0, pairs_among(nodes) as f64)?
                    }
                    _ => 0.0,
                };
                Generator::Gnm { edges: ((edges + 0.5) as u64).min(pairs_among(nodes)) }
            }
            Self::SmallWorld { mean_degree, rewiring } => {
                let mean = degree(mean_degree, 0.0, others)?;
                if mean % 2.0 != 0.0 {
                    let rule = "must be an even whole number: half are on each side of the ring";
                    return Err(Error::invalid(format_args!("{key}.mean_degree"), mean, rule));
                }
                let rewiring = numbers.within("rewiring", rewiring, 0.0, 1.0)?;
                Generator::SmallWorld { reach: mean as u32 / 2, rewiring }
            }
            Self::ScaleFree { mean_degree } => {
                Generator::ScaleFree { links: degree(mean_degree, 2.0, others)? / 2.0 }
            }
            Self::Degrees { sequence, law } => Generator::Degrees(match (sequence, law) {
                (_, Some(law)) => Degrees::Law(law.chances(key, point, nodes)?),
                (sequence, _) => {
                    let degrees = inputs.array(sequence.unwrap_or(usize::MAX))?;
                    let sound =
                        degrees.len() == nodes as usize && degrees.iter().all(|&k| k < nodes);
                    require(sound, "a degree sequence that does not suit the people")?;
                    Degrees::Sequence(degrees.clone())
                }
            }),
            Self::Blocks { sizes, block_size, chances, within, between } => {
                let size = block_size
                    .as_ref()
                    .map(|size| numbers.whole("block_size", size, 1, u32::MAX))
                    .transpose()?;
                let mean = |name, given: &Option<Number>| {
                    given
                        .as_ref()
                        .map_or(Ok(0.0), |given| numbers.within(name, given, 0.0, MAX_DEGREE))
                };
                let means = (mean("within", within)?, mean("between", between)?);
                Generator::Blocks(Blocks::new(
                    key,
                    nodes,
                    sizes.clone(),
                    size,
                    chances.clone(),
                    means,
                )?)
            }
            Self::Geometric { mean_degree, wrap } => {
                let mean = degree(mean_degree, 0.0, (others * PI / 4.0).floor())?;
                Generator::Geometric { radius: (mean / others.max(1.0) / PI).sqrt(), wrap: *wrap }
            }
            Self::Lattice(lattice) => {
                require(lattice.nodes() == Some(nodes), "a lattice of another size")?;
                Generator::Lattice(lattice.clone())
            }
            Self::AgeMatrix { starts, matrix } => {
                Generator::ByAge(ByAge::new(ages, starts, matrix)?)
            }
            Self::Town { kinds, part } => Generator::Town(Town::new(key, kinds, part, context)?),
            Self::Star => Generator::Tree { branching: nodes },
            Self::Path => Generator::Tree { branching: 1 },
            Self::Tree { branching } => {
                Generator::Tree { branching: numbers.whole("branching", branching, 1, u32::MAX)? }
            }
        })
    }
}
