//! Names the groups of Cargo features that the source is divided by, and an optimised build.
//! Also hands the code of `docs/recipes.md` to the tests.

fn main() {
    let groups: [(&str, &[&str]); 4] = [
        ("cpu", &["FLEX", "NDARRAY"]),
        ("gpu", &["WGPU", "CUDA", "ROCM"]),
        // The backends whose operations may be queued as descriptions, and run later.
        ("queued", &["WGPU", "CUDA", "ROCM", "REMOTE", "CAPTURE"]),
        ("routed", &["REMOTE", "CAPTURE"]),
    ];
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(optimized, cuda_source)");
    if std::env::var("OPT_LEVEL").is_ok_and(|level| level != "0") {
        println!("cargo::rustc-cfg=optimized");
    }
    for (group, features) in groups {
        println!("cargo::rustc-check-cfg=cfg({group})");
        if features.iter().any(|name| std::env::var_os(format!("CARGO_FEATURE_{name}")).is_some()) {
            println!("cargo::rustc-cfg={group}");
        }
    }

    println!("cargo::rerun-if-changed=docs/recipes.md");
    let blocks =
        include_str!("docs/recipes.md").split("```").filter_map(|part| part.strip_prefix("rust,ignore"));
    let path = std::path::Path::new(&std::env::var_os("OUT_DIR").unwrap()).join("recipes.rs");
    std::fs::write(path, blocks.collect::<String>()).unwrap();
}
