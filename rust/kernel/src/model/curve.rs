//! A factor that follows a curve through values on given days.

use crate::error::require;
use crate::model::MAX_DAYS;
use crate::model::spec::{Number, Numbers};
use crate::{Error, Result};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CurveSpec {
    days: Vec<Number>,
    values: Vec<Number>,
    between: Between,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Between {
    /// Straight lines join the values.
    Linear,
    /// Each value holds from its day until the next one's.
    Steps,
}

/// The first value holds before its day too, and the last one for ever after.
#[derive(Debug)]
pub(crate) struct Curve {
    /// Each day with its value, in order of day.
    points: Vec<(f64, f64)>,
    between: Between,
}

impl CurveSpec {
    /// `numbers` has the curve's own key.
    pub fn at(&self, numbers: Numbers) -> Result<Curve> {
        let count = self.days.len();
        require(count > 0 && count == self.values.len(), "a curve's days and values differ")?;
        let (mut points, most) = (Vec::<(f64, f64)>::with_capacity(count), f64::from(MAX_DAYS));
        for (at, (day, value)) in self.days.iter().zip(&self.values).enumerate() {
            let day = numbers.within("days", day, -most, most)?;
            if let Some((before, _)) = points.last().filter(|last| last.0 > day) {
                let rule = format_args!("the days must rise, and the one before is {before}");
                return Err(Error::invalid(
                    format_args!("{}.days.{}", numbers.key, at + 1),
                    day,
                    rule,
                ));
            }
            points.push((day, numbers.within("values", value, 0.0, 1e6)?));
        }
        Ok(Curve { points, between: self.between })
    }
}

impl Curve {
    pub fn at(&self, day: f64) -> f64 {
        let passed = self.points.partition_point(|point| point.0 <= day);
        let (from, value) = self.points[passed.max(1) - 1];
        match self.points.get(passed) {
            Some(&(to, next)) if passed > 0 && self.between == Between::Linear => {
                let between = value + (next - value) * ((day - from) / (to - from));
                // Rounding must not take it past the ceiling that `greatest` gives.
                between.min(value.max(next))
            }
            _ => value,
        }
    }

    /// The greatest value from the first day to the last.
    pub fn greatest(&self, first: f64, last: f64) -> f64 {
        let within = self.points.iter().filter(|point| (first..=last).contains(&point.0));
        within.map(|point| point.1).fold(self.at(first).max(self.at(last)), f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_joined_by_lines_or_held() {
        let curve = |between| Curve { points: vec![(2.0, 1.0), (6.0, 3.0), (8.0, 0.0)], between };
        let days = [0.0, 2.0, 3.0, 6.0, 7.0, 8.0, 50.0];
        let [linear, steps] = [Between::Linear, Between::Steps].map(curve);
        assert_eq!(days.map(|day| linear.at(day)), [1.0, 1.0, 1.5, 3.0, 1.5, 0.0, 0.0]);
        assert_eq!(days.map(|day| steps.at(day)), [1.0, 1.0, 1.0, 3.0, 3.0, 0.0, 0.0]);
        assert_eq!([linear.greatest(0.0, 4.0), linear.greatest(3.0, 9.0)], [2.0, 3.0]);
    }
}
