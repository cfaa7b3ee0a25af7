//! Running the kernel without the GIL, while still answering Ctrl-C.
//!
//! Python handles signals only on its main thread, and only when asked. So the work goes to another
//! thread, and the calling one wakes often to ask, and to report progress.

use crate::raised;
use epi_kernel::Control;
use pyo3::prelude::*;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

pub const TICK: Duration = Duration::from_millis(50);

/// `progress` is called with the number of runs finished. If it returns true the work winds down,
/// and if it raises the work is cancelled.
pub fn wait_for<T: Send>(
    py: Python,
    progress: Option<&Bound<PyAny>>,
    work: impl FnOnce(&Control) -> epi_kernel::Result<T> + Send,
) -> PyResult<T> {
    let control = &Control::default();
    let progress = progress.map(Bound::as_unbound);
    let attend = |py: Python| -> PyResult<()> {
        py.check_signals()?;
        if let Some(report) = progress
            && report.bind(py).call1((control.finished(),))?.is_truthy()?
        {
            control.wind_down();
        }
        Ok(())
    };
    py.detach(|| {
        std::thread::scope(|scope| {
            let (running, ended) = channel::<()>();
            let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
                let _dropped_at_the_end = running;
                work(control)
            })?;
            while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                Python::attach(attend).inspect_err(|_| control.cancel())?;
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map_err(raised)
        })
    })
}
