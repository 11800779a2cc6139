//! `fedav admin`: works on the database, so running nodes follow within seconds.

mod arguments;
mod table;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use arc_swap::ArcSwap;
pub(super) use arguments::Arguments;
use arguments::{
    AppPasswordCommand, Command, GroupCommand, OperationCommand, Place, RuleCommand, SessionCommand, Terms,
};
use serde_json::{Value, json};

use super::Failure;
use crate::access::{Access, Actor, Grant, GroupChange, Quotas};
use crate::auth::app_passwords::AppPasswords;
use crate::config::{Config, LiveConfig};
use crate::namespace::{Caller, Location, Namespace};
use crate::portal::{admin, roll_call};
use crate::server::logging;
use crate::state::Db;
use crate::state::portal::app_passwords;

const OPERATOR: Actor<'static> = Actor { id: "operator", is_admin: true };

/// What a command found, and the columns that show it as text.
struct Report(Value, &'static [&'static str]);

struct Node {
    config: LiveConfig,
    db: Db,
    namespace: Arc<Namespace>,
    quotas: Arc<Quotas>,
    access: Arc<Access>,
}

pub(super) async fn run(arguments: Arguments) -> super::Outcome {
    let file = arguments.config.ok_or("name the configuration file with --config or FEDAV_CONFIG")?;
    let config = Config::load(&file)?;
    logging::start_audit_only(&config.server)?;
    let node = Node::open(config).await?;
    let Report(found, columns) = node.carry_out(arguments.command).await?;
    let text = if arguments.json { format!("{found:#}\n") } else { table::render(&found, columns) };
    std::io::stdout().write_all(text.as_bytes())?;
    let failing = found.as_array().into_iter().flatten().any(|row| row["error"].is_string());
    Ok(if failing { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

impl Node {
    async fn open(config: Config) -> Result<Self, Failure> {
        let fixed = Arc::new(config);
        let config: LiveConfig = Arc::new(ArcSwap::new(fixed.clone()));
        let db = Db::open(&fixed).await?;
        let quotas = Quotas::new(&config, &db);
        let namespace =
            Namespace::open(&fixed, &db, quotas.clone()).await.map_err(|error| fixed.blame(error))?;
        let access = Access::open(&config, &db, &namespace, &quotas).await?;
        Ok(Self { config, db, namespace, quotas, access })
    }

    async fn carry_out(&self, command: Command) -> Result<Report, Failure> {
        Ok(match command {
            Command::Groups(command) => self.groups(command).await?,
            Command::Rules(command) => self.rules(command).await?,
            Command::AppPasswords(AppPasswordCommand::List { user }) => Report(
                json!(app_passwords::list(&self.db, user.as_deref()).await?),
                &["user", "id", "name", "folder", "read_only", "ends", "last_used"],
            ),
            Command::AppPasswords(AppPasswordCommand::Revoke { user, id }) => {
                let passwords = AppPasswords::new(&self.config, &self.db);
                let revoked = passwords.revoke(OPERATOR.id, &user, id.as_deref()).await?;
                Report(json!({ "user": user, "revoked": revoked }), &["user", "revoked"])
            }
            Command::Sessions(SessionCommand::List) => Report(
                roll_call::all_sessions(&self.db, None).await?.into(),
                &["id", "kind", "address", "started", "last_used", "ends"],
            ),
            Command::Sessions(SessionCommand::End { user }) => {
                admin::end_sessions(&self.db, OPERATOR.id, &user).await?;
                Report(json!({ "ended": user }), &["ended"])
            }
            Command::Operations(OperationCommand::List) => Report(
                self.namespace.operations().await?.into(),
                &["id", "action", "step", "user", "started", "source", "target", "problem"],
            ),
            Command::Operations(OperationCommand::End { id }) => self.end_operation(&id).await?,
            Command::Stores => Report(
                admin::store_health(&self.namespace).await.into(),
                &["path", "kind", "milliseconds", "error"],
            ),
            Command::Quota { place, recount } => self.quota(&place, recount).await?,
        })
    }

    async fn groups(&self, command: GroupCommand) -> Result<Report, Failure> {
        const COLUMNS: &[&str] = &["name", "ends", "members", "description"];
        let (name, change) = match command {
            GroupCommand::List => return Ok(Report(self.access.groups(OPERATOR).into(), COLUMNS)),
            GroupCommand::Create { name, description, ends } => {
                (name, GroupChange::Create { description, ends })
            }
            GroupCommand::Update { name, description, ends, no_end } => {
                let was = self.group(&name);
                let description =
                    description.unwrap_or_else(|| was["description"].as_str().unwrap_or("").into());
                let ends = ends.or(was["ends"].as_i64()).filter(|_| !no_end);
                (name, GroupChange::Update { description, ends })
            }
            GroupCommand::Delete { name } => {
                self.access.change_group(OPERATOR, &name, GroupChange::Delete).await?;
                return Ok(Report(json!({ "deleted": name }), &["deleted"]));
            }
            GroupCommand::Add { name, members, manager } => (name, GroupChange::Add { members, manager }),
            GroupCommand::Remove { name, member } => (name, GroupChange::Remove { member }),
        };
        self.access.change_group(OPERATOR, &name, change).await?;
        Ok(Report(self.group(&name), COLUMNS))
    }

    fn group(&self, name: &str) -> Value {
        self.access.groups(OPERATOR).into_iter().find(|group| group["name"] == name).unwrap_or_default()
    }

    /// A change is answered with the rules that its path then has.
    async fn rules(&self, command: RuleCommand) -> Result<Report, Failure> {
        let changed = match command {
            RuleCommand::List => None,
            RuleCommand::Allow(terms) => Some(self.grant(terms, false).await?),
            RuleCommand::Deny(terms) => Some(self.grant(terms, true).await?),
            RuleCommand::Remove { place, subject, deny } => {
                self.access.revoke(OPERATOR.id, &self.locate(&place)?, &subject, deny).await?;
                Some(place)
            }
        };
        let mut rules = self.access.all_rules(&operator());
        if let Some(Place { path, owner }) = changed {
            rules.retain(|rule| rule["path"] == path.nfc().to_string() && rule["owner"] == json!(owner));
        }
        Ok(Report(rules.into(), &["path", "owner", "subject", "right", "deny", "ends", "granted_by"]))
    }

    async fn grant(&self, terms: Terms, deny: bool) -> Result<Place, Failure> {
        let Terms { place, subject, right, ends } = terms;
        self.access.grant(OPERATOR.id, &self.locate(&place)?, Grant { subject, right, deny, ends }).await?;
        Ok(place)
    }

    async fn end_operation(&self, id: &str) -> Result<Report, Failure> {
        let has_ended = self.namespace.end_operation(id).await?;
        let has_ended = has_ended.ok_or_else(|| {
            format!(
                "there is no operation {id:?}; `operations list` has the whole id of each that still runs"
            )
        })?;
        tracing::info!(target: "audit", event = "end_operation", user = OPERATOR.id, operation = id);
        if !has_ended {
            return Err("it is marked to end, but has not yet: no node runs, or it is an upload that is still arriving".into());
        }
        Ok(Report(json!({ "ended": id }), &["ended"]))
    }

    async fn quota(&self, place: &Place, recount: bool) -> Result<Report, Failure> {
        let top = self.locate(place)?.top();
        if recount && top.mount().config.quota.is_some() {
            self.quotas.recount(&top).await?;
        }
        let usage = self.quotas.usage(&top).await?.ok_or_else(|| format!("{} has no quota", place.path))?;
        Ok(Report(json!({ "used": usage.used, "available": usage.available }), &["used", "available"]))
    }

    fn locate(&self, place: &Place) -> Result<Location, Failure> {
        let (path, mounts) = (place.path.nfc(), self.namespace.mounts());
        let (mount, below) = mounts
            .iter()
            .find_map(|mount| Some((mount, path.strip_prefix(&mount.config.path.nfc())?)))
            .ok_or_else(|| format!("{path} is in no mount"))?;
        match (mount.is_per_user(), &place.owner) {
            (true, None) => Err(format!("{} holds homes; name one with --owner", mount.config.path).into()),
            (false, Some(_)) => {
                Err(format!("{} holds no homes; leave out --owner", mount.config.path).into())
            }
            (_, owner) => Ok(mount.locate(&operator(), owner.as_deref().unwrap_or_default(), &below)?),
        }
    }
}

fn operator() -> Caller {
    Caller { user_id: OPERATOR.id.into(), idp_session: None }
}
