"""The QGIS desktop on a virtual screen, steered through support/inside_qgis.py."""

import json
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

# Nothing may reach for the network, or wait for a person.
SETTINGS = """
[qgis]
checkVersion=false
showTips=false
askToSaveProjectChanges=false
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
"""


class Qgis:
    """Each function of inside_qgis.py is a method. GEOADJUST_QGIS names another QGIS to try."""

    def __init__(self, folder, **variables):
        program = os.environ.get("GEOADJUST_QGIS") or shutil.which("qgis")
        assert program, "QGIS is not installed. scripts/test installs it."
        (folder / "settings.ini").write_text(SETTINGS)
        self._log = folder / "qgis.log"
        # Qt's own offscreen platform has no clipboard, without which the desktop crashes.
        screen = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1600x1100x24"]
        self._screen = subprocess.Popen(screen, stdout=subprocess.PIPE, text=True)
        answers, answering = os.pipe()
        environment = {
            "PATH": os.pathsep.join([str(Path(program).parent), os.defpath]),
            "HOME": str(folder),
            "XDG_RUNTIME_DIR": str(folder),
            "LANG": "C.UTF-8",
            "DISPLAY": f":{self._screen.stdout.readline().strip()}",
            "ANSWERS": str(answering),
        }
        command = [program, "--nologo", "--noversioncheck", "--noplugins"]
        command += ["--globalsettingsfile", folder / "settings.ini"]
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [*command, "--code", Path(__file__).with_name("inside_qgis.py")],
                env=environment | variables,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[answering],
                text=True,
            )
        os.close(answering)
        self._answers = os.fdopen(answers)

    def __getattr__(self, name):
        return partial(self._call, name)

    def _call(self, name, /, *arguments, **named):
        print(
            json.dumps([name, arguments, named], default=str), file=self._process.stdin, flush=True
        )
        line = self._answers.readline()
        assert line, f"QGIS has ended:\n{self._log.read_text()[-3000:]}"
        answer = json.loads(line)
        assert "error" not in answer, answer["error"]
        return answer["result"]

    def close(self):
        self._process.kill()
        self._process.communicate()
        self._answers.close()
        self._screen.terminate()
        self._screen.communicate()
