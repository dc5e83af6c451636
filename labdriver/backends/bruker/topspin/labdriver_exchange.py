# ruff: noqa: E722, F821, SIM115, UP031
# ruff: noqa: PTH103, PTH104, PTH107, PTH110, PTH112, PTH118, PTH119, PTH123, PTH208
# mypy: ignore-errors
"""Serves labdriver from inside TopSpin. This file is Jython 2, and knows only TopSpin's commands.

Copy it to exp/stan/nmr/py/user and type labdriver_exchange in TopSpin. It serves the folder
labdriver_exchange beside it, or the one given after its name, until a file named quit appears
there. Whoever can write to that folder can start acquisitions.

A file NAME.request has one command a line, with tabs between the fields:

    until  TIME                           refuse all that follows after this Unix time
    version                               answer with the name of TopSpin's folder
    new    DIR NAME EXPNO PARAMETER_SET   create an experiment that does not exist, and show it
    put    PARAMETER VALUE
    get    PARAMETER                      answer with the value
    zg     DIR NAME EXPNO                 start to acquire into an experiment that has no data
    stop

NAME.reply then holds "ok" and the answers, or "error" and the reason, one a line.
"""

import os
import re
import sys
import time

WORD = re.compile(r"[A-Za-z0-9_.+-]+( [0-9]+)?\Z")


def words(*fields):
    for field in fields:
        if not WORD.match(field) or field.startswith("."):
            raise ValueError("%r is not a plain name or number" % field)


def obey(verb, fields, version):
    if verb == "until":
        if time.time() > float(fields[0]):
            raise ValueError("the request came too late to be carried out")
    elif verb == "version":
        return version()
    elif verb == "new":
        folder, name, number, parameter_set = fields
        words(name, number, parameter_set)
        if os.path.exists(os.path.join(folder, name, number)):
            raise ValueError("experiment %s of %s exists" % (number, name))
        NEWDATASET([name, number, "1", folder], None, parameter_set)
        RE([name, number, "1", folder], "y")
    elif verb == "put":
        words(*fields)
        PUTPAR(fields[0], fields[1])
    elif verb == "get":
        words(*fields)
        return "%s" % GETPAR(fields[0])
    elif verb == "zg":
        folder, name, number = fields
        words(name, number)
        if os.path.exists(os.path.join(folder, name, number, "fid")):
            raise ValueError("experiment %s of %s has data" % (number, name))
        RE([name, number, "1", folder], "y")
        # Waiting here would leave nobody to serve a request to stop.
        XCMD("zg", NO_WAIT_TILL_DONE)
    elif verb == "stop":
        XCMD("stop", WAIT_TILL_DONE)
    else:
        raise ValueError("%r is not a command" % verb)
    return None


def answer(stem, version):
    try:
        # Taking the request first means that one which was withdrawn is never carried out.
        os.rename(stem + ".request", stem + ".taken")
    except OSError:
        return
    lines = ["ok"]
    try:
        request = open(stem + ".taken", "rb")
        try:
            text = request.read().decode("utf-8")
        finally:
            request.close()
        for line in text.split("\n")[:-1]:
            fields = line.split("\t")
            value = obey(fields[0], fields[1:], version)
            if value is not None:
                lines.append(value)
    # TopSpin's commands raise Java's exceptions as well as Python's.
    except:
        lines = ["error", "%s" % sys.exc_info()[1]]
    reply = open(stem + ".taken", "wb")
    try:
        for line in lines:
            reply.write((line.replace("\n", " ") + "\n").encode("utf-8"))
    finally:
        reply.close()
    os.rename(stem + ".taken", stem + ".reply")


def serve(folder, version, pause=0.05):
    if not os.path.isdir(folder):
        os.makedirs(folder)
    SHOW_STATUS("labdriver: serving %s" % folder)
    while not os.path.exists(os.path.join(folder, "quit")):
        for name in sorted(os.listdir(folder)):
            if name.endswith(".request"):
                answer(os.path.join(folder, name[: -len(".request")]), version)
        time.sleep(pause)
    os.remove(os.path.join(folder, "quit"))


# Only Jython has a registry.
if hasattr(sys, "registry"):
    HOME = os.path.normpath(sys.registry["XWINNMRHOME"])
    BESIDE = os.path.join(HOME, "exp", "stan", "nmr", "py", "user", "labdriver_exchange")
    serve(" ".join(sys.argv[1:]) or BESIDE, lambda: os.path.basename(HOME))
