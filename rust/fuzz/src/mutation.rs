//! Changes to JSON that leave it well formed, so that they get past the parser to the checks.

use fastrand::Rng;
use serde_json::{Value, json};

const WHOLE: [u64; 16] =
    [0, 1, 2, 3, 7, 24, 31, 32, 64, 255, 1440, 65_535, 100_000, 2_000_000_000, 0xffff_ffff, !0];
const FRACTIONS: [f64; 10] = [-1.0, -1e5, 1e-300, 1e-9, 0.01, 0.5, 0.999_999_999, 1.5, 1e19, 1e308];

/// The pointer to every value within `value`.
fn places(value: &Value, path: &str, found: &mut Vec<String>) {
    let mut enter = |step: &str, inner| {
        found.push(format!("{path}/{step}"));
        places(inner, &format!("{path}/{step}"), found);
    };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(key, inner)| enter(key, inner)),
        // The ends of a long list stand for the whole of it.
        Value::Array(items) => (items.iter().enumerate())
            .filter(|(at, _)| *at < 8 || at + 1 == items.len())
            .for_each(|(at, inner)| enter(&at.to_string(), inner)),
        _ => {}
    }
}

/// Replaces one value of `document`, or adds or removes an item of one of its lists.
pub fn mutate(document: &mut Value, draw: &mut Rng) -> Option<()> {
    let mut found = Vec::new();
    places(document, "", &mut found);
    let other = document.pointer(draw.choice(&found)?)?.clone();
    let value = document.pointer_mut(draw.choice(&found)?)?;
    match (&mut *value, draw.u8(..10)) {
        (_, 0) => *value = other,
        (Value::Bool(flag), _) => *flag = !*flag,
        (Value::Array(items), 1..5) if !items.is_empty() => {
            items.remove(draw.usize(..items.len()));
        }
        (Value::Array(items), _) => items.push(draw.choice(&*items)?.clone()),
        (Value::Object(fields), 1..5) => {
            fields.remove(&draw.choice(fields.keys())?.clone());
        }
        (Value::Number(_) | Value::Null, 1..4) => *value = json!(draw.choice(FRACTIONS)?),
        (Value::Number(_) | Value::Null, 4) => *value = json!({ "column": draw.u8(..3) }),
        (Value::Number(_) | Value::Null, _) => *value = json!(draw.choice(WHOLE)?),
        _ => *value = Value::Null,
    }
    Some(())
}
