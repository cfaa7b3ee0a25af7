//! The kernel for browsers. `python/epi/web/kernel.js` is the other side of this interface.
//!
//! A script and this module share one buffer. The script writes a request into it, as JSON that may
//! be followed by bytes, and `call` replaces that with the answer. Whatever must be exact is done
//! here: a script's numbers can't hold a seed, and it has no cryptography on plain HTTP.

mod inputs;
mod signing;
mod unit;

use epi_kernel::{
    Batch, Control, DIALECT, Inputs, KERNEL_VERSION, Pool, Recorder, Spec, Trajectory,
};
use serde::Deserialize;
use serde_json::{Value, json};
use std::cell::RefCell;
use unit::Unit;

/// Every failure reaches the script as its message.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// What a script can ask for. Numbers that may pass 2^53 come as text.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Request {
    /// Gives what a volunteer tells the server about its secrets and its kernel.
    Identity { secret: String, token: String },
    /// Gives the signature of the bytes, which are a request's body.
    Sign { secret: String },
    /// Gives the bytes, which are a reply's body, if the server has signed them.
    Open { server_key: String, signature: String },
    /// Forgets all earlier work, and sets the memory that later work may take. The bytes are its
    /// networks, if it has any.
    Prepare { memory: u64, sha256: Option<String> },
    /// Begins a unit, whose batch the bytes are, and gives its number of runs.
    Begin,
    /// Makes up to this many more of the unit's runs, and gives the number that are finished.
    Advance(usize),
    /// Gives the course of one of the unit's finished runs, or null if that would be too large.
    Course,
    /// Gives the unit's outcome and its checksum, as the protocol sends them.
    Outcome,
    /// Gives, as bytes, every count of one run of the spec that the request's bytes are.
    Trajectory { seed: String, run: String, point: Vec<f64> },
}

/// What is kept from one request to the next.
struct Session {
    pool: Pool,
    inputs: Inputs,
    unit: Option<Unit>,
}

impl Session {
    fn new(memory: u64) -> Self {
        Self { pool: Pool::new(1, memory), inputs: Inputs::default(), unit: None }
    }

    fn answer(&mut self, request: Request, bytes: &[u8]) -> Result<Vec<u8>> {
        let unit = self.unit.as_mut().ok_or("no unit has begun");
        let answer: Value = match request {
            Request::Identity { secret, token } => {
                let (public_key, id) = signing::public_key(&secret)?;
                json!({
                    "publicKey": public_key,
                    "id": id,
                    "tokenSha256": signing::checksum(token.as_bytes()),
                    "version": env!("CARGO_PKG_VERSION"),
                    "kernel": KERNEL_VERSION,
                    "dialect": DIALECT,
                })
            }
            Request::Sign { secret } => signing::sign(&secret, bytes)?.into(),
            Request::Open { server_key, signature } => {
                signing::verify(&server_key, &signature, bytes)?;
                with_batches_as_text(serde_json::from_slice(bytes)?)
            }
            Request::Prepare { memory, sha256 } => {
                *self = Self::new(memory);
                if sha256.is_some_and(|wanted| signing::checksum(bytes) != wanted) {
                    return Err("a network was damaged on the way".into());
                }
                if !bytes.is_empty() {
                    self.inputs = inputs::read(bytes, memory)?;
                }
                Value::Null
            }
            Request::Begin => self.unit.insert(Unit::read(bytes)?).runs().into(),
            Request::Advance(runs) => unit?.advance(runs, &self.inputs, &mut self.pool)?.into(),
            Request::Course => unit?.course(&self.inputs, &mut self.pool)?,
            Request::Outcome => unit?.outcome()?,
            Request::Trajectory { seed, run, point } => {
                let (spec, inputs) = (&Spec::from_json(str::from_utf8(bytes)?)?, &self.inputs);
                let (seed, runs, columns) = (seed.parse()?, &[run.parse()?], point.len());
                let batch = Batch { spec, inputs, seed, runs, points: &point, columns };
                let counts = record(&mut self.pool, &batch, &Trajectory)?;
                return Ok(counts.into_iter().flat_map(i64::to_le_bytes).collect());
            }
        };
        Ok(serde_json::to_vec(&answer)?)
    }
}

/// Makes the runs of a batch, and returns their rows one after another.
fn record<R: Recorder>(pool: &mut Pool, batch: &Batch, recorder: &R) -> Result<Vec<R::Cell>> {
    let (cells, mut rows) = (batch.runs.len().saturating_mul(recorder.width(batch.spec)), vec![]);
    rows.try_reserve_exact(cells)?;
    rows.resize(cells, R::Cell::default());
    pool.run(batch, recorder, &mut rows, &Control::default())?;
    Ok(rows)
}

/// A script would round a batch's seed, so it gets the batch as text, and the network by itself.
fn with_batches_as_text(mut reply: Value) -> Value {
    let units = reply.get_mut("units").and_then(Value::as_array_mut).into_iter().flatten();
    for unit in units.filter_map(Value::as_object_mut) {
        let batch = unit.remove("batch").unwrap_or_default();
        unit.insert("network".into(), batch["network"].clone());
        unit.insert("batch".into(), batch.to_string().into());
    }
    reply
}

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    static SESSION: RefCell<Session> = RefCell::new(Session::new(0));
}

// SAFETY: the module is linked with nothing else, so no other symbol has one of these names.
#[expect(unsafe_code, reason = "a script can call a function only by its plain name")]
mod exports {
    use super::{BUFFER, Result, SESSION};

    /// Makes the buffer this long for a request, and returns its address.
    #[unsafe(no_mangle)]
    extern "C" fn reserve(length: usize) -> *mut u8 {
        BUFFER.set(vec![0; length]);
        address()
    }

    /// Answers the request whose JSON is the first `length` bytes of the buffer. If this returns
    /// false, the buffer has a message instead.
    #[unsafe(no_mangle)]
    extern "C" fn call(length: usize) -> bool {
        let buffer = BUFFER.take();
        let answer = SESSION.with_borrow_mut(|session| -> Result<Vec<u8>> {
            let (request, bytes) =
                buffer.split_at_checked(length).ok_or("a request is cut short")?;
            session.answer(serde_json::from_slice(request)?, bytes)
        });
        let succeeded = answer.is_ok();
        BUFFER.set(answer.unwrap_or_else(|error| error.to_string().into_bytes()));
        succeeded
    }

    #[unsafe(no_mangle)]
    extern "C" fn address() -> *mut u8 {
        BUFFER.with_borrow_mut(|buffer| buffer.as_mut_ptr())
    }

    #[unsafe(no_mangle)]
    extern "C" fn length() -> usize {
        BUFFER.with_borrow(Vec::len)
    }
}
