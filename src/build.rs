//! Links the system's LAPACK and BLAS, which the semidefinite solver calls, when the `sdp` feature is on.

fn main() {
    println!("cargo::rerun-if-changed=src/build.rs");
    if std::env::var_os("CARGO_FEATURE_SDP").is_some() {
        println!("cargo::rustc-link-lib=lapack");
        println!("cargo::rustc-link-lib=blas");
    }
}
