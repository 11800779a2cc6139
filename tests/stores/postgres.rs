//! PostgreSQL as operators have set it up, and nodes that stop inside it.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use futures::future::join_all;
use rustix::process::Signal;
use sqlx::{Connection, PgConnection};

use crate::common::{QUICK_TAKEOVER, Watched, count, journal_rows, status_of, two_nodes_on};
use crate::support::{
    Kind, LOCK, Node, Place, Sending, Server, Setup, eventually, free_port, rig, run, unique_name,
};

fn psql(database: &str, sql: &str) {
    run(Command::new("psql").args([database, "-c", sql]));
}

/// Its name and its URL.
fn new_database(clauses: &str) -> (String, String) {
    let (server, name) = (rig::var("RIG_POSTGRES_URL"), unique_name());
    psql(&server, &format!("CREATE DATABASE {name} TEMPLATE template0 {clauses}"));
    (name.clone(), format!("{}/{name}", server.rsplit_once('/').unwrap().0))
}

fn lock(node: &Node, path: &str) -> tokio::task::JoinHandle<Option<u16>> {
    tokio::spawn(status_of(node.alice().request("LOCK", path).body(LOCK)))
}

#[tokio::test]
async fn an_exclusive_lock_is_granted_once_whatever_the_default_isolation() {
    for level in ["repeatable read", "serializable"] {
        let ((name, database), place) = (new_database(""), Place::new(Kind::Local));
        psql(&database, &format!("ALTER DATABASE {name} SET default_transaction_isolation = '{level}'"));
        let nodes = two_nodes_on(&database, &place.mount("/m")).await;
        for round in 0..20 {
            let path = format!("/m/{round}");
            nodes[0].alice().put(&path, "").await.expect(201);
            let statuses = join_all((0..6).map(|racer| lock(&nodes[racer % 2], &path))).await;
            let mut statuses: Vec<_> = statuses.into_iter().map(|status| status.unwrap().unwrap()).collect();
            statuses.sort_unstable();
            assert_eq!(statuses, [200, 423, 423, 423, 423, 423], "{level}");
        }
    }
}

/// A trigger holds the node's INSERT, so that it can be stopped inside its transaction.
#[tokio::test]
async fn a_node_that_is_paused_inside_a_lock_holds_only_its_file_and_only_until_takeover() {
    let ((_, database), store) = (new_database(""), Watched::new(Kind::Local).await);
    store.direct.fill(["file", "other"]).await;
    let [first, second] =
        two_nodes_on(&database, &format!("{QUICK_TAKEOVER}{}", store.place.mount("/m"))).await;
    psql(
        &database,
        "CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS
         'BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN NEW; END';
         CREATE TRIGGER hold BEFORE INSERT ON locks FOR EACH ROW WHEN (NEW.object LIKE '%/file') EXECUTE FUNCTION hold()",
    );
    let mut gate = PgConnection::connect(&database).await.unwrap();
    sqlx::query("SELECT pg_advisory_lock(7)").execute(&mut gate).await.unwrap();
    let paused = lock(&first, "/m/file");
    let waiting = "SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'";
    eventually("the node is inside its LOCK", async || count(&second, waiting).await == 1).await;
    first.server.signal(Signal::STOP);

    let retries: Vec<_> = (0..40).map(|_| lock(&second, "/m/file")).collect();
    assert_eq!(lock(&second, "/m/other").await.unwrap(), Some(200));
    second.alice().put("/m/new", "").await.expect(201);
    gate.close().await.unwrap();
    let statuses: Vec<_> = join_all(retries).await.into_iter().map(Result::unwrap).collect();
    assert_eq!([200, 423].map(|status| statuses.iter().filter(|it| **it == Some(status)).count()), [1, 39]);
    first.server.signal(Signal::CONT);
    assert_eq!(paused.await.unwrap(), Some(503));
}

#[tokio::test]
async fn a_move_whose_rows_would_outgrow_an_index_is_refused_or_done() {
    let store = Watched::new(Kind::Local).await;
    let node =
        Node::start(&format!("server.database = '{}'\n{}", rig::empty_postgres(), store.place.mount("/m")))
            .await;
    // Random, so that PostgreSQL cannot compress it.
    let long = || {
        (0..7).map(|_| format!("/{}", (0..12).map(|_| unique_name()).collect::<String>())).collect::<String>()
    };
    let (client, inner, outer) = (node.alice(), long(), long());
    let (file, target) = (format!("a{inner}/file"), format!("/m/b{outer}/a"));
    store.direct.fill([format!("a{inner}/"), format!("b{outer}/")]).await;
    client
        .request("PUT", &format!("/m/{file}"))
        .header("X-OC-Mtime", "1000")
        .body("x")
        .reply()
        .await
        .expect(201);
    client.transfer("MOVE", "/m/a", &target).reply().await.expect(414);
    client.put(&format!("/m/{file}"), "still free").await.expect(204);

    // The row outlives a file that another tool removes.
    client
        .request("PUT", &format!("/m/{file}"))
        .header("X-OC-Mtime", "1000")
        .body("x")
        .reply()
        .await
        .expect(204);
    std::fs::remove_dir_all(store.place.folder().join("a")).unwrap();
    store.direct.fill(["a/short"]).await;
    client.transfer("MOVE", "/m/a", &target).reply().await.expect(201);
    assert_eq!(journal_rows(&node).await, 0);
}

#[tokio::test]
async fn sql_that_the_database_will_never_take_does_not_keep_trees_claimed() {
    let (database, store) = (rig::empty_postgres(), Watched::new(Kind::Local).await);
    let node = Node::start(&format!("server.database = '{database}'\n{}", store.place.mount("/m"))).await;
    let client = node.alice();
    client.request("PUT", "/m/a").header("X-OC-Mtime", "1000").body("x").reply().await.expect(201);
    psql(&database, "ALTER TABLE properties ADD CHECK (object NOT LIKE '%/b')");
    client.transfer("MOVE", "/m/a", "/m/b").reply().await.expect(201);
    client.delete("/m/b").await.expect(204);
    node.await_log("could not follow their files").await;
}

async fn complaint(database: &str) -> String {
    let setup = Setup::new();
    setup.write_config(&format!("server.database = '{database}'"));
    let mut server = Server::spawn(&mut setup.command(&["serve"]), &setup.folder().join("log"));
    eventually("fedav ends or serves", async || {
        server.exit_status().is_some() || server.log().contains("listening")
    })
    .await;
    server.log()
}

#[tokio::test]
async fn a_database_that_cannot_hold_every_name_is_refused_untouched() {
    let (_, database) = new_database("ENCODING 'LATIN1' LOCALE 'C'");
    let complaint = complaint(&database).await;
    assert!(complaint.contains("LATIN1") && complaint.contains("UTF8"), "{complaint}");
    psql(&database, "CREATE TABLE schema_versions ()");
}

#[tokio::test]
async fn pgbouncer_works_by_session_and_is_refused_by_transaction() {
    let ((name, direct), port, folder) = (new_database(""), free_port(), tempfile::tempdir().unwrap());
    let server = format!(
        "host=127.0.0.1 port={} dbname={name} user=fedav",
        url::Url::parse(&direct).unwrap().port().unwrap()
    );
    let settings = format!(
        "[databases]\nsession = {server} pool_mode=session\ntransaction = {server} pool_mode=transaction\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
    );
    let file = folder.path().join("pgbouncer.ini");
    std::fs::write(&file, settings).unwrap();
    std::fs::set_permissions(folder.path(), std::fs::Permissions::from_mode(0o755)).unwrap();
    let mut command = Command::new("/usr/sbin/pgbouncer");
    let mut pgbouncer = Server::spawn(command.args(["-u", "postgres"]).arg(file), &folder.path().join("log"));
    pgbouncer.await_listening(port).await;
    let through = |mode| format!("postgres://fedav@127.0.0.1:{port}/{mode}");

    let complaint = complaint(&through("transaction")).await;
    assert!(complaint.contains("pool_mode = session"), "{complaint}");
    let place = Place::new(Kind::Local);
    let node =
        Node::start(&format!("server.database = '{}'\n{}", through("session"), place.mount("/m"))).await;
    let client = node.alice();
    let work = async |index| {
        let (from, to) = (format!("/m/{index}"), format!("/m/数据 {index}"));
        client.put(&from, "").await.expect(201);
        client.transfer("MOVE", &from, &to).reply().await.expect(201);
        client.request("LOCK", &to).body(LOCK).reply().await.expect(200);
    };
    client.propfind("/", "0").await.expect(207);
    join_all((0..40).map(work)).await;
}
