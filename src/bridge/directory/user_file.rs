//! Users in a text file, one a line: `name:hash:groups:display name:mail`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use super::{Directory, DirectoryUser, is_user_name};
use crate::base::blocking::contained;
use crate::base::secret::random_token;
use crate::base::text;
use crate::federation::Finding;

/// Each check takes as much memory as its hash names: 19 MiB for those made here.
const MAX_PARALLEL_CHECKS: usize = 4;
const MAX_HASH_MEMORY_KIB: u32 = 1 << 20;

/// One line of the file.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct User {
    pub(crate) name: String,
    pub(crate) hash: String,
    pub(crate) groups: BTreeSet<String>,
    pub(crate) display_name: String,
    pub(crate) mail: String,
}

impl User {
    /// None for a comment or an empty line. An error never quotes the hash's field, which may
    /// hold a password by mistake.
    fn parse(line: &str) -> Result<Option<Self>, String> {
        let line = line.trim();
        if line.is_empty() || line.starts_with('#') {
            return Ok(None);
        }
        let mut fields = line.split(':').map(str::trim);
        let mut field = || fields.next().unwrap_or("").to_owned();
        let (name, hash, groups, display_name, mail) = (field(), field(), field(), field(), field());
        if fields.next().is_some() || hash.is_empty() {
            return Err("a line has the form name:hash:groups:display name:mail".into());
        }
        if !is_user_name(&name) {
            return Err("a name has 1 to 256 bytes, and no @ or control character".into());
        }
        if !is_usable_hash(&hash) {
            return Err(format!("the hash of {name} is not Argon2; make one with `fedav bridge hash`"));
        }
        let groups = groups.split(',').map(str::trim).filter(|group| !group.is_empty());
        Ok(Some(Self { name, hash, groups: groups.map(Into::into).collect(), display_name, mail }))
    }

    /// Fails for a user who would not be read back as written.
    fn to_line(&self) -> Result<String, String> {
        let groups = Vec::from_iter(self.groups.iter().map(String::as_str)).join(",");
        let line =
            [&self.name, &self.hash, &groups, &self.display_name, &self.mail].map(String::as_str).join(":");
        if line.contains(char::is_control) || Self::parse(&line).ok().flatten().as_ref() != Some(self) {
            return Err("no field may hold a colon or a control character, or begin or end with a space; \
                        a name holds no @ and does not begin with #"
                .into());
        }
        Ok(line)
    }
}

fn is_usable_hash(hash: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|parsed| {
        parsed.hash.is_some()
            && Algorithm::try_from(parsed.algorithm.as_str()).is_ok()
            && Params::try_from(&parsed).is_ok_and(|params| params.m_cost() <= MAX_HASH_MEMORY_KIB)
    })
}

/// Keyboards differ in how they compose accents.
fn password_bytes(password: &SecretString) -> SecretString {
    password.expose_secret().nfc().collect::<String>().into()
}

/// Hashes a password with Argon2id. Blocks.
pub(crate) fn hash_password(password: &SecretString) -> Result<String, String> {
    let hash = Argon2::default().hash_password(password_bytes(password).expose_secret().as_bytes());
    hash.map(|hash| hash.to_string()).map_err(|error| error.to_string())
}

fn key(name: &str) -> String {
    name.nfc().collect::<String>().to_ascii_lowercase()
}

/// Users by key, each with the index of its line.
fn parse(source: &str) -> Result<BTreeMap<String, (usize, User)>, String> {
    let mut users = BTreeMap::new();
    for (index, line) in source.lines().enumerate() {
        let failure = |cause: String| format!("line {}: {cause}", index + 1);
        let Some(user) = User::parse(line).map_err(failure)? else { continue };
        if let Some((first, user)) = users.insert(key(&user.name), (index, user)) {
            return Err(failure(format!("{} is already on line {}", user.name, first + 1)));
        }
    }
    Ok(users)
}

/// Every user in a file, by name. Blocks.
pub(crate) fn read(file: &Path) -> Result<Vec<User>, String> {
    let users = text::read(file).map_err(|error| error.to_string()).and_then(|source| parse(&source));
    let users = users.map_err(|cause| format!("{}: {cause}", file.display()))?;
    Ok(users.into_values().map(|(_, user)| user).collect())
}

/// Replaces, adds or removes one user's line, and keeps the others as they are. Blocks.
pub(crate) fn edit(
    file: &Path,
    name: &str,
    change: impl FnOnce(Option<User>) -> Result<Option<User>, String>,
) -> Result<(), String> {
    let attempt = || -> io::Result<()> {
        let file = fs::canonicalize(file).or_else(|_| std::path::absolute(file))?;
        let folder = file.parent().unwrap_or(&file);
        // The file itself is replaced, so its folder is what two editors can both lock.
        let lock = File::open(folder)?;
        lock.lock()?;
        let source = match text::read(&file) {
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            other => other?,
        };
        let (index, old) = parse(&source).map_err(io::Error::other)?.remove(&key(name)).unzip();
        let line = change(old).and_then(|user| user.as_ref().map(User::to_line).transpose());
        let line = line.map_err(io::Error::other)?;
        let mut lines: Vec<_> = source.lines().collect();
        lines.splice(index.map_or(lines.len()..lines.len(), |index| index..index + 1), line.as_deref());
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        draft.write_all((lines.join("\n") + "\n").as_bytes())?;
        if let Ok(before) = fs::metadata(&file) {
            fchown(draft.as_file(), Some(before.uid()), Some(before.gid()))?;
            draft.as_file().set_permissions(before.permissions())?;
        }
        draft.as_file().sync_all()?;
        draft.persist(&file)?;
        lock.sync_all()
    };
    attempt().map_err(|error| format!("{}: {error}", file.display()))
}

/// Read anew for each login, so an edit needs no reload.
pub(super) struct UserFile {
    file: PathBuf,
    /// What an unknown user's password is checked against.
    decoy: String,
    checks: Arc<Semaphore>,
}

impl UserFile {
    /// Blocks.
    pub(super) fn open(file: &Path) -> Result<Self, String> {
        read(file)?;
        let decoy = hash_password(&random_token().into())?;
        Ok(Self { file: file.to_owned(), decoy, checks: Arc::new(Semaphore::new(MAX_PARALLEL_CHECKS)) })
    }

    async fn in_turn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, String> {
        let turn = self.checks.clone().acquire_owned().await;
        contained(move || {
            let _turn = turn;
            work()
        })
        .await
    }
}

#[async_trait::async_trait]
impl Directory for UserFile {
    async fn check(&self) -> Vec<Finding> {
        let file = self.file.clone();
        vec![self.in_turn(move || read(&file)).await.flatten().and_then(|users| match users.len() {
            0 => Err(format!("{} has no user; add one with `fedav bridge set-user`", self.file.display())),
            count => Ok(format!("{} has {count} user(s)", self.file.display())),
        })]
    }

    async fn find(&self, name: &str) -> Result<Option<DirectoryUser>, String> {
        let (file, wanted) = (self.file.clone(), key(name));
        let find = move || read(&file).map(|users| users.into_iter().find(|user| key(&user.name) == wanted));
        Ok(self.in_turn(find).await??.map(|user| DirectoryUser {
            name: user.name,
            groups: user.groups,
            attributes: [("displayName".into(), vec![user.display_name]), ("mail".into(), vec![user.mail])]
                .into(),
            credential: user.hash,
        }))
    }

    async fn accepts(&self, person: Option<&DirectoryUser>, password: &SecretString) -> Result<bool, String> {
        let hash = person.map_or(&self.decoy, |person| &person.credential).clone();
        let password = password_bytes(password);
        let check = move || {
            PasswordHash::new(&hash).is_ok_and(|hash| {
                Argon2::default().verify_password(password.expose_secret().as_bytes(), &hash).is_ok()
            })
        };
        Ok(self.in_turn(check).await? && person.is_some())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const HASH: &str = "$argon2id$v=19$m=19456,t=2,p=1$c2FsdHNhbHRzYWx0$aGFzaGhhc2hoYXNoaGFzaGhhc2hoYXNo";

    #[test]
    fn a_bad_line_is_named_and_its_secret_is_not() {
        for (line, cause) in [
            ("bob:hunter2", "not Argon2"),
            ("bob hunter2", "has the form"),
            (&format!("bob:{}", HASH.replace("19456", "4000000")), "not Argon2"),
            (&format!("bob@x:{HASH}"), "no @"),
            (&format!("ADA:{HASH}"), "ada is already on line 2"),
        ] {
            let error = parse(&format!("# staff\nada:{HASH}\n{line}")).unwrap_err();
            assert!(error.starts_with("line 3: ") && error.contains(cause), "{error}");
            assert!(!error.contains("hunter2"));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_user_is_refused_or_read_back_alone(name in "[ab:#ä \n]{0,3}", group in "[ab:,\r]{0,3}", mail in "[a@:\n]{0,3}") {
            let user = User { name, hash: HASH.into(), groups: [group].into(), mail, ..User::default() };
            if let Ok(line) = user.to_line() {
                let source = text::decode(line.as_bytes()).unwrap();
                prop_assert_eq!(Vec::from_iter(parse(&source).unwrap().into_values()), [(0, user)]);
            }
        }
    }
}
