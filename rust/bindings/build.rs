//! Builds `rust/web` for WebAssembly, so that the module can carry it to browsers. Without a
//! toolchain for that, the file is empty and everything else works.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const TARGET: &str = "wasm32-unknown-unknown";

fn main() {
    for input in ["../kernel/src", "../kernel/Cargo.toml", "../web", "../../Cargo.lock"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let out = path_in("OUT_DIR");
    // Clippy runs no code, and needs only a file of that name.
    let is_checked = env::var_os("CLIPPY_ARGS").is_some();
    let module = if is_checked { None } else { build(&out.join("web")) };
    fs::write(out.join("kernel.wasm"), module.unwrap_or_default()).expect("OUT_DIR is writable");
}

fn path_in(variable: &str) -> PathBuf {
    env::var_os(variable).expect("Cargo sets it").into()
}

/// The folder in which a compiler has its standard libraries.
fn libraries_of(rustc: &Path) -> Option<PathBuf> {
    let printed = Command::new(rustc).args(["--print", "sysroot"]).output().ok()?;
    Some(Path::new(str::from_utf8(&printed.stdout).ok()?.trim()).join("lib/rustlib"))
}

fn build(folder: &Path) -> Option<Vec<u8>> {
    let (cargo, rustc) = (path_in("CARGO"), path_in("RUSTC"));
    let libraries = libraries_of(&rustc)?;
    if libraries.join(TARGET).is_dir() {
        return Some(run(command(&cargo, &rustc, folder), folder).expect("rust/web compiles"));
    }
    // The target may be added before the next build.
    println!("cargo::rerun-if-changed={}", libraries.display());
    // Debian has no such target, but its compiler can build one from the standard library's source.
    let debian = ("/usr/bin/cargo".into(), "/usr/bin/rustc".into());
    let from_source = [(cargo, rustc), debian].into_iter().find_map(|(cargo, rustc)| {
        libraries_of(&rustc).filter(|own| own.join("src/rust/library").is_dir())?;
        let mut command = command(&cargo, &rustc, folder);
        command.arg("-Zbuild-std=std,panic_abort").env("RUSTC_BOOTSTRAP", "1");
        let linker = libraries.join(path_in("HOST")).join("bin/rust-lld");
        if linker.exists() {
            command.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
        }
        run(command, folder)
    });
    if from_source.is_none() {
        println!("cargo::warning=no kernel for browsers: it needs `rustup target add {TARGET}`");
    }
    from_source
}

fn command(cargo: &Path, rustc: &Path, folder: &Path) -> Command {
    let mut command = Command::new(cargo);
    command.args(["rustc", "--locked", "--manifest-path", "../web/Cargo.toml", "--profile", "web"]);
    command.args(["--crate-type", "cdylib", "--target", TARGET, "--target-dir"]).arg(folder);
    // These flags replace those for the machine. The module names source files in its messages,
    // and is sent to other people, so it must not show the builder's home.
    let home = env::home_dir().map(|home| format!("--remap-path-prefix={}=~", home.display()));
    command.env("RUSTC", rustc).env("CARGO_ENCODED_RUSTFLAGS", home.unwrap_or_default());
    command
}

fn run(mut command: Command, folder: &Path) -> Option<Vec<u8>> {
    command.status().ok().filter(|status| status.success())?;
    fs::read(folder.join(TARGET).join("web/epi_web.wasm")).ok()
}
