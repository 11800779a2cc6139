//! The real binary, run from a configuration file.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;
use toml::{Table, Value};

use super::{Client, Server, eventually, free_port, rig, run};

/// The public URL of nodes that share the identity which all four rig IdPs know.
pub const SHARED_ORIGIN: &str = "https://files.example";

/// The binary under test.
pub fn fedav() -> Command {
    Command::new(std::env::var("FEDAV_BINARY").unwrap_or_else(|_| env!("CARGO_BIN_EXE_fedav").into()))
}

/// A node's folder, ports and configuration, before it runs.
///
/// The TOML given is merged over defaults: loopback ports, the rig's DNS server and CA, and the four
/// rig IdPs. An array replaces the default one, so `[federation] idp = []` trusts none.
pub struct Setup {
    pub port: u16,
    metrics_port: u16,
    folder: tempfile::TempDir,
    own_identity: bool,
    tls: bool,
    /// The path of its public URL.
    base: &'static str,
    /// The command line up to the subcommand.
    program: Vec<OsString>,
}

impl Setup {
    /// A node that users of all four rig IdPs can log in to. Its public URL is `SHARED_ORIGIN`.
    pub fn new() -> Self {
        let setup = Self::empty(false);
        run(Command::new("cp").arg("-a").arg(shared_keys()).arg(setup.folder().join("data")));
        setup
    }

    /// A node whose public URL is its real one, as browsers need. Only alpha and beta know it.
    pub fn with_own_identity() -> Self {
        Self::empty(true)
    }

    fn empty(own_identity: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("data")).unwrap();
        let program = vec![fedav().get_program().into()];
        Self {
            port: free_port(),
            metrics_port: free_port(),
            folder,
            own_identity,
            tls: false,
            base: "",
            program,
        }
    }

    /// Serves HTTPS with a certificate from the rig's CA.
    pub fn tls(self) -> Self {
        Self { tls: true, ..self }
    }

    /// Serves below a path, such as `/files`. It needs an identity of its own.
    pub fn below(self, base: &'static str) -> Self {
        Self { base, ..self }
    }

    /// Runs another release.
    pub fn binary(self, binary: OsString) -> Self {
        Self { program: vec![binary], ..self }
    }

    /// Makes file permissions bind the node, though the tests run as root.
    pub fn unprivileged(self) -> Self {
        self.without("-dac_override,-dac_read_search")
    }

    /// Takes capabilities from the node, named as for `setpriv`.
    pub fn without(self, capabilities: &str) -> Self {
        let drop = ["setpriv", &format!("--bounding-set={capabilities}")].map(OsString::from);
        Self { program: [&drop[..], &self.program].concat(), ..self }
    }

    /// Moves `data_dir` into another folder.
    pub fn data_in(self, folder: &Path) -> Self {
        run(Command::new("mv").arg(self.folder().join("data")).arg(folder));
        std::os::unix::fs::symlink(folder.join("data"), self.folder().join("data")).unwrap();
        self
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder().join("fedav.toml")
    }

    /// Where it listens, without a final slash.
    pub fn url(&self) -> String {
        format!("{}://127.0.0.1:{}{}", if self.tls { "https" } else { "http" }, self.port, self.base)
    }

    pub fn write_config(&self, toml: &str) {
        let mut config = self.defaults();
        merge(&mut config, toml.parse().unwrap());
        fs::write(self.config_file(), config.to_string()).unwrap();
    }

    /// `fedav ARGUMENTS --config FILE`.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.program[0]);
        command.args(&self.program[1..]).args(arguments).arg("--config").arg(self.config_file());
        command
    }

    /// Runs statements on the node's database, and returns the rows of a last SELECT, a line each.
    pub fn sql(&self, script: &str) -> String {
        const SQLITE: &str = "import sqlite3, sys
db, script = sqlite3.connect(sys.argv[1], timeout=30), open(sys.argv[2]).read()
for row in db.execute(script) if script.startswith('SELECT') else db.executescript(script):
    print(*row, sep='|')";
        let (config, file) =
            (fs::read_to_string(self.config_file()).unwrap(), self.folder().join("script.sql"));
        fs::write(&file, script).unwrap();
        let mut client =
            match config.parse::<Table>().unwrap()["server"].get("database").and_then(Value::as_str) {
                Some(url) => {
                    let mut psql = Command::new("psql");
                    psql.args([url, "-qAt", "-v", "ON_ERROR_STOP=1", "-f"]);
                    psql
                }
                None => {
                    let mut python = Command::new("python3");
                    python.args(["-c", SQLITE]).arg(self.folder().join("data/fedav.db"));
                    python
                }
            };
        run(client.arg(file)).trim().to_owned()
    }

    pub async fn start(self, toml: &str) -> Node {
        self.write_config(toml);
        if self.own_identity {
            rig::register_provider(&run(&mut self.command(&["metadata"])));
        }
        Node { server: self.launch().await, setup: self }
    }

    async fn launch(&self) -> Server {
        let log = self.folder().join("fedav.log");
        let earlier = fs::read_to_string(&log).map_or(0, |text| text.len());
        let mut server = Server::spawn(&mut self.command(&["serve"]), &log);
        eventually("fedav listens", async || {
            assert_eq!(server.exit_status(), None, "fedav ended");
            server.log()[earlier..].contains("listening")
        })
        .await;
        server
    }

    fn defaults(&self) -> Table {
        let public_url = if self.own_identity { self.url() } else { SHARED_ORIGIN.into() };
        let mut toml = format!(
            "[server]\nlisten = '127.0.0.1:{}'\nmetrics_listen = '127.0.0.1:{}'\npublic_url = '{public_url}'\n",
            self.port, self.metrics_port
        );
        if self.tls {
            let (cert, key) = rig::tls_files();
            toml += &format!("tls = {{ cert = {cert:?}, key = {key:?} }}\n");
        }
        let (dns, ca) = (rig::var("IDP_DNS_SERVER"), rig::var("IDP_CA_FILE"));
        toml += &format!("[federation]\ndns_servers = ['{dns}']\nca_file = '{ca}'\n");
        for idp in rig::IDPS {
            let entity_id = rig::entity_id(idp);
            toml += &format!(
                "[[federation.idp]]\nentity_id = '{entity_id}'\ndomains = ['{idp}.example']\ntrust = 1.0\n"
            );
        }
        toml.parse().unwrap()
    }
}

/// A running `fedav serve`. It dereferences to its `Setup`.
pub struct Node {
    pub server: Server,
    setup: Setup,
}

impl std::ops::Deref for Node {
    type Target = Setup;

    fn deref(&self) -> &Setup {
        &self.setup
    }
}

impl Node {
    pub async fn start(toml: &str) -> Self {
        Setup::new().start(toml).await
    }

    /// Another node with this one's keys. Give both the same `server.database`.
    pub async fn sibling(&self, toml: &str) -> Self {
        let setup = Setup { tls: self.tls, ..Setup::empty(false) };
        run(Command::new("cp")
            .arg("-a")
            .arg(self.folder().join("data/keys"))
            .arg(setup.folder().join("data")));
        let mut config: Table = toml.parse().unwrap();
        if self.own_identity {
            merge(&mut config, format!("server.public_url = '{}'", self.url()).parse().unwrap());
        }
        setup.start(&config.to_string()).await
    }

    pub fn anonymous(&self) -> Client {
        Client::new(&self.url(), None)
    }

    pub fn client(&self, name: &str, password: &str) -> Client {
        Client::new(&self.url(), Some((name, password)))
    }

    /// A rig user with the right password, such as `bob@beta.example`.
    pub fn user(&self, address: &str) -> Client {
        self.client(address, &rig::password(address))
    }

    pub fn alice(&self) -> Client {
        self.user("alice@alpha.example")
    }

    /// Lines are written a moment after their request is answered; `await_log` waits for one.
    pub fn log(&self) -> String {
        self.server.log()
    }

    /// The log, once it holds `words`.
    pub async fn await_log(&self, words: &str) -> String {
        eventually(&format!("the log says {words:?}"), async || self.log().contains(words)).await;
        self.log()
    }

    /// `kill -9`, unless it has ended, and a new start on the same folder and ports.
    pub async fn restart(&mut self) {
        self.server.kill();
        self.server = self.setup.launch().await;
    }

    /// Writes a new configuration, sends SIGHUP, and returns whether the node took it.
    pub async fn reload(&self, toml: &str) -> bool {
        let start = self.log().len();
        self.write_config(toml);
        self.server.signal(Signal::HUP);
        let said = |words| self.log()[start..].contains(words);
        eventually("the reload ends", async || said("configuration reloaded") || said("configuration kept"))
            .await;
        said("configuration reloaded")
    }

    /// The sum of the samples whose name and labels begin with `prefix`.
    pub async fn metric(&self, prefix: &str) -> f64 {
        let page =
            Client::new(&format!("http://127.0.0.1:{}", self.metrics_port), None).get("/metrics").await;
        let samples = page
            .text()
            .lines()
            .filter(|line| line.starts_with(prefix))
            .map(str::to_owned)
            .collect::<Vec<_>>();
        samples.iter().map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    pub fn memory_kib(&self, figure: &str) -> u64 {
        self.server.memory_kib(figure)
    }
}

/// The first test to come makes the shared identity and has the four IdPs trust it.
fn shared_keys() -> PathBuf {
    let folder = rig::folder().join("provider");
    fs::create_dir_all(&folder).unwrap();
    let turn = File::create(folder.join("lock")).unwrap();
    turn.lock().unwrap();
    if !folder.join("trusted").exists() {
        let (config, metadata) = (folder.join("fedav.toml"), folder.join("metadata.xml"));
        fs::write(&config, format!("server.public_url = '{SHARED_ORIGIN}'")).unwrap();
        fs::write(&metadata, run(fedav().arg("metadata").arg("--config").arg(config))).unwrap();
        run(rig::script("idp").arg("trust").arg(rig::folder().join("idp")).arg(metadata));
        File::create(folder.join("trusted")).unwrap();
    }
    folder.join("data/keys")
}

fn merge(base: &mut Table, over: Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(over)) => merge(base, over),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}
