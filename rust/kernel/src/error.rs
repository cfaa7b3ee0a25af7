//! The ways in which the kernel refuses or gives up.

use std::fmt::Display;

/// The result of anything in the kernel that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why the kernel did not do what it was asked.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Error {
    /// A value breaks a rule. `key` is its path in the scenario file.
    #[error("{key} = {value}: {rule}")]
    Invalid { key: String, value: String, rule: String },
    /// The caller's description of the work does not hold together.
    #[error("malformed work: {0}")]
    Malformed(String),
    /// A run needs more bytes than are available.
    #[error(
        "a run needs at least {:.2} GB of memory, and {:.2} GB is free",
        *needed as f64 / 1e9, *available as f64 / 1e9
    )]
    Memory { needed: u64, available: u64 },
    /// The connection to the other parts of a split run failed.
    #[error("{0}")]
    Peers(String),
    /// The work was cancelled through its `Control`.
    #[error("cancelled")]
    Cancelled,
}

impl Error {
    pub(crate) fn invalid(key: impl Display, value: impl Display, rule: impl Display) -> Self {
        Self::Invalid { key: key.to_string(), value: value.to_string(), rule: rule.to_string() }
    }
}

/// Passes on a value from `low` to `high`. NaN is refused.
pub(crate) fn within(key: impl Display, value: f64, low: f64, high: f64) -> Result<f64> {
    if (low..=high).contains(&value) {
        Ok(value)
    } else {
        Err(Error::invalid(key, value, format_args!("must be from {low} to {high}")))
    }
}

/// Passes on a whole number from `low` to `high`.
pub(crate) fn whole(key: impl Display, value: f64, low: u32, high: u32) -> Result<u32> {
    let rounded = within(&key, value, low.into(), high.into())? as u32;
    if f64::from(rounded) == value {
        Ok(rounded)
    } else {
        Err(Error::invalid(key, value, "must be a whole number"))
    }
}

pub(crate) fn require_memory(needed: u64, available: u64) -> Result<()> {
    if needed > available { Err(Error::Memory { needed, available }) } else { Ok(()) }
}

/// Refuses work that breaks a rule which epi's own scenarios always keep.
pub(crate) fn require(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Malformed(what.into())) }
}
