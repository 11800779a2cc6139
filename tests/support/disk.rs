//! Real file systems of a test's own.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::run;

/// Unmounted when dropped.
pub struct Disk {
    path: PathBuf,
    _scratch: tempfile::TempDir,
}

impl Disk {
    /// In memory.
    pub fn of(bytes: usize) -> Self {
        Self::mount(|_| ["-t", "tmpfs", "-o", &format!("size={bytes}"), "tmpfs"].map(String::from).into())
    }

    /// exFAT, on a loop device.
    pub fn ignoring_case() -> Self {
        Self::mount(|scratch| {
            let image = scratch.join("image");
            File::create(&image).unwrap().set_len(32 << 20).unwrap();
            run(Command::new("/usr/sbin/mkfs.exfat").arg(&image));
            ["-t", "exfat-fuse", "-o", "loop", image.to_str().unwrap()].map(String::from).into()
        })
    }

    fn mount(arguments: impl Fn(&Path) -> Vec<String>) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join("disk");
        std::fs::create_dir(&path).unwrap();
        run(Command::new("mount").args(arguments(scratch.path())).arg(&path));
        Self { path, _scratch: scratch }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Takes all but `room` bytes, until the returned file is dropped.
    pub fn fill(&self, room: u64) -> File {
        let filler = tempfile::tempfile_in(&self.path).unwrap();
        let (mut length, mut step) = (0, 1 << 30);
        while step >= 4096 {
            match rustix::fs::fallocate(&filler, rustix::fs::FallocateFlags::empty(), length, step) {
                Ok(()) => length += step,
                Err(_) => step /= 2,
            }
        }
        filler.set_len(length.saturating_sub(room)).unwrap();
        filler
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        Command::new("umount").arg("--lazy").arg(&self.path).status().ok();
    }
}
