fn main() {
    // Cargo notices a changed file of the portal by itself, but not a new one.
    println!("cargo::rerun-if-changed=static");
}
