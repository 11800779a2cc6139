fn main() -> std::process::ExitCode {
    fedav::main()
}
