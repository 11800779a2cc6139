//! The command line of `fedav admin`.

use std::path::PathBuf;

use chrono::{DateTime, NaiveDate, NaiveTime};
use clap::{ArgGroup, Args, Subcommand};

use crate::access::Right;
use crate::base::path::TreePath;
use crate::config::federation::EntityId;
use crate::config::subject::{Subject, group_name, user_id};

#[derive(Args)]
pub(in crate::cli) struct Arguments {
    /// The configuration file
    #[arg(long, global = true, value_name = "FILE", env = "FEDAV_CONFIG", default_value = crate::cli::DEFAULT_CONFIG)]
    pub(super) config: PathBuf,
    /// Print JSON, with times in seconds since 1970
    #[arg(long, global = true)]
    pub(super) json: bool,
    #[command(subcommand)]
    pub(super) command: Command,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// People and their identifiers
    #[command(subcommand)]
    People(PeopleCommand),
    /// WebDAV locks
    #[command(subcommand)]
    Locks(LockCommand),
    /// Unfinished resumable uploads
    #[command(subcommand)]
    Uploads(UploadCommand),
    /// Links for people without an account
    #[command(subcommand)]
    Links(LinkCommand),
    /// Project groups and their members
    #[command(subcommand)]
    Groups(GroupCommand),
    /// Rules on files and folders
    #[command(subcommand)]
    Rules(RuleCommand),
    /// Users' app passwords
    #[command(subcommand)]
    AppPasswords(AppPasswordCommand),
    /// Password and browser sessions on all nodes
    #[command(subcommand)]
    Sessions(SessionCommand),
    /// Running and interrupted COPY, MOVE, DELETE and uploads, on all nodes
    #[command(subcommand)]
    Operations(OperationCommand),
    /// Show whether each store answers; exits with 1 if one does not
    Stores,
    /// Show the bytes used and free in a mount or home
    Quota {
        #[command(flatten)]
        place: Place,
        /// List the store first
        #[arg(long)]
        recount: bool,
    },
}

#[derive(Subcommand)]
pub(super) enum PeopleCommand {
    /// List everyone who has signed in
    List {
        /// Only those with a login that waits for you to decide
        #[arg(long)]
        held: bool,
    },
    /// Show a person's identifiers, logins and groups, and any login that is held
    Show(Who),
    /// Accept a held login as this person's, or join a newer record of theirs to this one
    Link {
        #[command(flatten)]
        who: Who,
        /// The record to retire. The person gets its identifiers, and its home as a share
        #[arg(value_parser = user_id)]
        newer: Option<String>,
        /// Which of several held logins, by its number in `people show`
        #[arg(long, value_name = "NUMBER", conflicts_with = "newer")]
        login: Option<usize>,
    },
    /// Forget a person's held logins; each is judged anew if it comes again
    Dismiss(Who),
    /// Follow an identity provider that has a new entity id, or new pairwise ids for everyone
    #[command(group = ArgGroup::new("change").required(true).multiple(true))]
    Relink {
        /// The entity id under which people signed in so far
        entity_id: String,
        /// Its new entity id
        #[arg(group = "change", value_parser = entity_id)]
        new_entity_id: Option<String>,
        /// Forget its pairwise-ids and persistent NameIDs, and take new ones at each next login
        #[arg(long, group = "change")]
        new_ids: bool,
    },
    /// Keep a person out, and leave all that they have
    Suspend(Who),
    /// Let a suspended person in again
    Resume(Who),
    /// End a person's credentials, shares, memberships and locks, and erase their record. No file is deleted
    Retire {
        #[command(flatten)]
        who: Who,
        /// Give their home to this person, as a share. Otherwise it is set aside
        #[arg(long, value_name = "ADDRESS", value_parser = user_id)]
        home_to: Option<String>,
    },
}

#[derive(Args)]
pub(super) struct Who {
    /// The person's id, or any of their identifiers. user:ID means the id alone
    #[arg(value_parser = user_id)]
    pub(super) address: String,
}

#[derive(Subcommand)]
pub(super) enum UploadCommand {
    /// List them, or those of one person
    List {
        #[arg(value_name = "ADDRESS", value_parser = user_id)]
        user: Option<String>,
    },
    /// End one. Its room is free within a minute
    End {
        /// As `uploads list` shows it
        id: String,
    },
}

#[derive(Subcommand)]
pub(super) enum LinkCommand {
    /// List them, or those that one person made
    List {
        #[arg(value_name = "ADDRESS", value_parser = user_id)]
        user: Option<String>,
    },
    /// End one at once
    Revoke {
        /// As `links list` and the audit log show it
        id: String,
    },
}

#[derive(Subcommand)]
pub(super) enum LockCommand {
    /// List one person's, or everyone's
    List {
        #[arg(value_parser = user_id)]
        user: Option<String>,
    },
    /// End one lock, all on and below a path, or all of one person's
    End {
        /// A token as `locks list` shows it, a path in the tree, or an address
        #[arg(value_name = "TOKEN|PATH|ADDRESS")]
        which: String,
        /// Whose home, for a path on a {user} mount
        #[arg(long, value_name = "ADDRESS", value_parser = user_id)]
        owner: Option<String>,
    },
}

#[derive(Subcommand)]
pub(super) enum GroupCommand {
    /// List all groups
    List,
    /// Create a group without members
    Create {
        #[arg(value_parser = group_name)]
        name: String,
        /// What the group is for
        #[arg(long, default_value = "")]
        description: String,
        /// Its last day (UTC), or an RFC 3339 time
        #[arg(long, value_name = "DATE", value_parser = end_time)]
        ends: Option<i64>,
    },
    /// Change a group's description or end
    Update {
        #[arg(value_parser = group_name)]
        name: String,
        /// What the group is for
        #[arg(long)]
        description: Option<String>,
        /// Its last day (UTC), or an RFC 3339 time
        #[arg(long, value_name = "DATE", value_parser = end_time)]
        ends: Option<i64>,
        /// Let it run without end
        #[arg(long, conflicts_with = "ends")]
        no_end: bool,
    },
    /// Answer for a group that a user made, so that the configuration may name it without a warning
    Adopt {
        #[arg(value_parser = group_name)]
        name: String,
    },
    /// Delete a group and the rules that name it
    Delete {
        #[arg(value_parser = group_name)]
        name: String,
    },
    /// Add people by address, or change their role
    Add {
        #[arg(value_parser = group_name)]
        name: String,
        #[arg(required = true, value_name = "ADDRESS")]
        members: Vec<String>,
        /// Let them manage the group
        #[arg(long)]
        manager: bool,
    },
    /// Remove a member
    Remove {
        #[arg(value_parser = group_name)]
        name: String,
        #[arg(value_name = "ADDRESS")]
        member: String,
    },
}

#[derive(Subcommand)]
pub(super) enum RuleCommand {
    /// List all rules
    List,
    /// Give a right on a file or folder
    Allow(Terms),
    /// Withhold a right, whatever else gives it
    Deny(Terms),
    /// Remove a grant or a denial
    Remove {
        #[command(flatten)]
        place: Place,
        /// As `rules list` shows it
        subject: String,
        /// Remove the denial instead of the grant
        #[arg(long)]
        deny: bool,
    },
}

#[derive(Args)]
pub(super) struct Terms {
    #[command(flatten)]
    pub(super) place: Place,
    /// *, name@domain, @domain, @domain:attribute=value, attribute=value (at any institute) or group:name
    #[arg(value_parser = Subject::parse)]
    pub(super) subject: Subject,
    pub(super) right: Right,
    /// The rule's last day (UTC), or an RFC 3339 time
    #[arg(long, value_name = "DATE", value_parser = end_time)]
    pub(super) ends: Option<i64>,
}

#[derive(Args)]
pub(super) struct Place {
    /// A path in the tree, such as /projects/optics
    #[arg(value_parser = TreePath::parse)]
    pub(super) path: TreePath,
    /// Whose home, on a {user} mount
    #[arg(long, value_name = "ADDRESS", value_parser = user_id)]
    pub(super) owner: Option<String>,
}

#[derive(Subcommand)]
pub(super) enum AppPasswordCommand {
    /// List one user's, or everyone's
    List {
        #[arg(value_parser = user_id)]
        user: Option<String>,
    },
    /// Revoke one of a user's or, without an id, all of them
    Revoke {
        #[arg(value_parser = user_id)]
        user: String,
        id: Option<String>,
    },
}

#[derive(Subcommand)]
pub(super) enum SessionCommand {
    /// List the sessions of all running nodes
    List,
    /// End a user's sessions; their app passwords stay
    End {
        #[arg(value_parser = user_id)]
        user: String,
    },
}

#[derive(Subcommand)]
pub(super) enum OperationCommand {
    /// List them, oldest first
    List,
    /// Stop one where it is, so that its files can be changed again; exits with 1 if no node does so in time
    End { id: String },
}

fn entity_id(text: &str) -> Result<String, String> {
    EntityId::try_from(text.to_owned()).map(|_| text.to_owned())
}

fn end_time(text: &str) -> Result<i64, &'static str> {
    let last_second = |day: NaiveDate| day.and_time(NaiveTime::MIN).and_utc().timestamp() + 86_399;
    let time = text
        .parse()
        .map(last_second)
        .or_else(|_| DateTime::parse_from_rfc3339(text).map(|time| time.timestamp()));
    time.map_err(|_| "write a date such as 2030-12-31, or a time such as 2030-12-31T18:00:00Z")
}
