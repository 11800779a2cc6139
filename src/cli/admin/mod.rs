//! `fedav admin`: works on the database, so running nodes follow within seconds.

mod arguments;
mod links;
mod locks;
mod people;
mod table;
mod uploads;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use arc_swap::ArcSwap;
pub(super) use arguments::Arguments;
use arguments::{
    AppPasswordCommand, Command, GroupCommand, OperationCommand, Place, RuleCommand, SessionCommand, Terms,
};
use futures::future::OptionFuture;
use serde_json::{Value, json};

use super::Outcome;
use crate::access::{Access, Actor, Grant, GroupChange, Quotas};
use crate::auth::all_sessions;
use crate::auth::app_passwords::AppPasswords;
use crate::config::{Config, LiveConfig};
use crate::namespace::{Caller, Location, Namespace};
use crate::server::logging;
use crate::state::Db;
use crate::state::people::OPERATOR;
use crate::state::portal::app_passwords;

/// What a command found, and the columns that show it as text. Without any, each fact gets a line.
struct Report(Value, &'static [&'static str]);

struct Admin {
    config: LiveConfig,
    db: Db,
    namespace: Arc<Namespace>,
    quotas: Arc<Quotas>,
    access: Arc<Access>,
}

pub(super) async fn run(arguments: Arguments) -> Outcome {
    let config = Config::load(&arguments.config)?;
    logging::start_audit_only(&config.server)?;
    let admin = Admin::open(config).await?;
    let Report(found, columns) = admin.carry_out(arguments.command).await?;
    let text = if arguments.json { format!("{found:#}\n") } else { table::render(&found, columns) };
    std::io::stdout().write_all(text.as_bytes())?;
    let failing = found.as_array().into_iter().flatten().any(|row| row["error"].is_string());
    Ok(if failing { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

impl Admin {
    async fn open(config: Config) -> Outcome<Self> {
        let fixed = Arc::new(config);
        let config: LiveConfig = Arc::new(ArcSwap::new(fixed.clone()));
        let db = Db::open(&fixed).await?;
        let quotas = Quotas::new(&config, &db);
        let namespace =
            Namespace::open(&fixed, &db, quotas.clone()).await.map_err(|error| fixed.blame(error))?;
        let access = Access::open(&config, &db, &namespace, &quotas).await?;
        Ok(Self { config, db, namespace, quotas, access })
    }

    async fn carry_out(&self, command: Command) -> Outcome<Report> {
        Ok(match command {
            Command::People(command) => self.people(command).await?,
            Command::Links(command) => self.links(command).await?,
            Command::Locks(command) => self.locks(command).await?,
            Command::Uploads(command) => self.uploads(command).await?,
            Command::Groups(command) => self.groups(command).await?,
            Command::Rules(command) => self.rules(command).await?,
            Command::AppPasswords(AppPasswordCommand::List { user }) => Report(
                json!(
                    app_passwords::list(&self.db, self.optional_id(user.as_deref()).await?.as_deref())
                        .await?
                ),
                &["user", "id", "name", "folder", "read_only", "ends", "last_used", "mfa"],
            ),
            Command::AppPasswords(AppPasswordCommand::Revoke { user, id }) => {
                let (passwords, user) = (AppPasswords::new(&self.config, &self.db), self.id_of(&user).await?);
                let revoked = passwords.revoke(OPERATOR, &user, id.as_deref()).await?;
                Report(json!({ "user": user, "revoked": revoked }), &["user", "revoked"])
            }
            Command::Sessions(SessionCommand::List) => Report(
                json!(all_sessions::list(&self.db, None).await?),
                &["id", "kind", "address", "started", "last_used", "ends"],
            ),
            Command::Sessions(SessionCommand::End { user }) => Report(
                json!(all_sessions::end(&self.db, None, OPERATOR, &self.id_of(&user).await?).await?),
                &["ended", "browser_sessions", "password_sessions"],
            ),
            Command::Operations(OperationCommand::List) => Report(
                self.namespace.operations().await?.into(),
                &["id", "action", "step", "user", "started", "source", "target", "problem"],
            ),
            Command::Operations(OperationCommand::End { id }) => self.end_operation(&id).await?,
            Command::Stores => {
                Report(json!(self.namespace.health().await), &["path", "kind", "milliseconds", "error"])
            }
            Command::Quota { place, recount } => self.quota(&place, recount).await?,
        })
    }

    async fn groups(&self, command: GroupCommand) -> Outcome<Report> {
        const COLUMNS: &[&str] = &["name", "ends", "members", "description"];
        let (name, change) = match command {
            GroupCommand::List => {
                return Ok(Report(json!(self.access.groups(&Actor::operator(), None).await?), COLUMNS));
            }
            GroupCommand::Create { name, description, ends } => {
                (name, GroupChange::Create { description, ends })
            }
            GroupCommand::Update { name, description, ends, no_end } => {
                let was = self.group(&name).await?;
                let description =
                    description.unwrap_or_else(|| was["description"].as_str().unwrap_or("").into());
                let ends = ends.or(was["ends"].as_i64()).filter(|_| !no_end);
                (name, GroupChange::Update { description, ends })
            }
            GroupCommand::Adopt { name } => (name, GroupChange::Adopt),
            GroupCommand::Delete { name } => {
                let mut changed =
                    json!(self.access.change_group(&Actor::operator(), &name, GroupChange::Delete).await?);
                changed["deleted"] = name.into();
                return Ok(Report(changed, &["deleted", "members", "rules"]));
            }
            GroupCommand::Add { name, members, manager } => (name, GroupChange::Add { members, manager }),
            GroupCommand::Remove { name, member } => (name, GroupChange::Remove { member }),
        };
        let changed = self.access.change_group(&Actor::operator(), &name, change).await?;
        let mut group = self.group(&name).await?;
        let Some(members) = changed.members else { return Ok(Report(group, COLUMNS)) };
        group["changed"] = members.into();
        Ok(Report(group, &["name", "ends", "members", "description", "changed"]))
    }

    async fn group(&self, name: &str) -> Outcome<Value> {
        Ok(json!(self.access.groups(&Actor::operator(), Some(name)).await?.pop()))
    }

    /// A change is answered with the rules that its path then has.
    async fn rules(&self, command: RuleCommand) -> Outcome<Report> {
        let changed = match command {
            RuleCommand::List => None,
            RuleCommand::Allow(terms) => Some(self.grant(terms, false).await?),
            RuleCommand::Deny(terms) => Some(self.grant(terms, true).await?),
            RuleCommand::Remove { place, subject, deny } => {
                let at = self.locate(&place).await?;
                self.access.revoke_as_operator(&at, &subject, deny).await?;
                Some(at)
            }
        };
        let columns = &["path", "owner", "subject", "right", "deny", "ends", "granted_by"];
        Ok(Report(self.access.rules(changed.as_ref()).into(), columns))
    }

    async fn grant(&self, terms: Terms, deny: bool) -> Outcome<Location> {
        let Terms { place, subject, right, ends } = terms;
        let at = self.locate(&place).await?;
        self.access.grant_as_operator(&at, Grant { subject, right, deny, ends }).await?;
        Ok(at)
    }

    async fn end_operation(&self, id: &str) -> Outcome<Report> {
        let has_ended = self.namespace.end_operation(id).await?;
        let has_ended = has_ended.ok_or_else(|| {
            format!(
                "there is no operation {id:?}; `operations list` has the whole id of each that still runs"
            )
        })?;
        tracing::info!(target: "audit", event = "end_operation", user = OPERATOR, operation = id);
        if !has_ended {
            return Err("it is marked to end, but has not yet: no node runs, or it is an upload that is still arriving".into());
        }
        Ok(Report(json!({ "ended": id }), &["ended"]))
    }

    async fn quota(&self, place: &Place, recount: bool) -> Outcome<Report> {
        let top = self.locate(place).await?.top();
        if recount && top.mount().config.quota.is_some() {
            self.quotas.recount(&top).await?;
        }
        let usage = self.quotas.usage(&top).await?.ok_or_else(|| format!("{} has no quota", place.path))?;
        Ok(Report(json!({ "used": usage.used, "available": usage.available }), &["used", "available"]))
    }

    /// Nothing is done to someone unknown, and a misspelt address should not pass unremarked.
    async fn id_of(&self, address: &str) -> Outcome<String> {
        let id = self.access.id_of(address).await?;
        if !self.access.has_record(&id).await? {
            eprintln!("warning: nobody is known as {id}");
        }
        Ok(id)
    }

    async fn optional_id(&self, address: Option<&str>) -> Outcome<Option<String>> {
        OptionFuture::from(address.map(|address| self.id_of(address))).await.transpose()
    }

    async fn locate(&self, place: &Place) -> Outcome<Location> {
        let (path, mounts) = (place.path.nfc(), self.namespace.mounts());
        let mount = mounts.iter().find(|mount| path.starts_with(&mount.config.path.nfc()));
        let mount = mount.ok_or_else(|| format!("{path} is in no mount"))?;
        let owner = match (mount.is_per_user(), &place.owner) {
            (true, Some(owner)) => self.access.owner(owner).await?,
            (true, None) => {
                return Err(format!("{} holds homes; name one with --owner", mount.config.path).into());
            }
            (false, Some(_)) => {
                return Err(format!("{} holds no homes; leave out --owner", mount.config.path).into());
            }
            (false, None) => String::new(),
        };
        Ok(mount.locate(
            &Caller::operator(),
            &owner,
            &place.path.without_names(mount.config.path.names().count()),
        )?)
    }
}
