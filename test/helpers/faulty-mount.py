"""Mounts a folder through FUSE. Each line of a file of rules, "<operation> <path prefix> <hang or errno>", causes a fault."""
import errno, os, sys, threading, time
from fusepy import FUSE, FuseOSError, Operations

backing, mount, rules, source = sys.argv[1:]


def fault(operation, path):
    with open(rules) as lines:
        for name, prefix, effect in map(str.split, lines):
            if name in (operation, '*') and path.startswith(prefix):
                return effect


class Faulty(Operations):
    def __call__(self, operation, path, *rest):
        while (effect := fault(operation, path)) == 'hang':
            time.sleep(0.25)
        if effect:
            raise FuseOSError(getattr(errno, effect))
        return super().__call__(operation, backing + path, *rest)

    def init(self, path):
        print('mounted', flush=True)

    def getattr(self, path, handle=None):
        stats = os.lstat(path)
        names = 'ino mode nlink size uid gid atime mtime ctime'.split()
        return {f'st_{name}': getattr(stats, f'st_{name}') for name in names}

    def readdir(self, path, handle):
        return ['.', '..', *os.listdir(path)]

    def open(self, path, flags):
        return os.open(path, os.O_RDONLY)

    def read(self, path, size, offset, handle):
        return os.pread(handle, size, offset)

    def release(self, path, handle):
        os.close(handle)

    def unlink(self, path):
        os.unlink(path)


def end_with_parent():
    sys.stdin.read()
    os._exit(0)


threading.Thread(target=end_with_parent, daemon=True).start()
FUSE(Faulty(), mount, foreground=True, use_ino=True, fsname=source, attr_timeout=0, entry_timeout=0)
