fn main() -> std::process::ExitCode {
    sendwarden::run()
}
