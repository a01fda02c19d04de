"""The words of scoring files in several languages, as :func:`~sleepjax.io.text.fold` has them."""

import re

from sleepjax.core.stages import Stage
from sleepjax.io.text import fold

FOREIGN: set[str] = set()
"""The words below that are not ASCII. They tell which code page a file is in."""


def _words(text: str) -> list[str]:
    FOREIGN.update(fold(word) for word in text.split() if not word.isascii())
    return fold(text).split()


def _any(text: str) -> str:
    """A regular expression for any one of the words."""
    return "|".join(map(re.escape, sorted(_words(text), key=len, reverse=True)))


_STAGES = {
    Stage.W: "w wk wake awake waking wakefulness s0 wach éveil veille vigília veglia despierto "
    "acordado wakker waak vaken våken vågen valve hereillä bdění bdělost bdenie czuwanie ébrenlét "
    "uyanık uyanıklık бодрствование бодр неспання εγρήγορση 覚醒 清醒 觉醒 覺醒 각성",
    Stage.N1: "n1 s1 nrem1 nonrem1 nr1 ノンレム1",
    Stage.N2: "n2 s2 nrem2 nonrem2 nr2 ノンレム2",
    Stage.N3: "n3 s3 nrem3 nonrem3 nr3 n4 s4 nrem4 nonrem4 nr4 n34 sws slowwave ノンレム3 "
    "ノンレム4",
    Stage.REM: "r rem rapideyemovement paradoxal бдг фбс рем быстрый レム 快速眼动 快速眼動 렘",
    Stage.UNSCORED: "? unscored uns notscored unstaged nostage movementtime mt",
}
STAGES = {word: stage for stage, words in _STAGES.items() for word in _words(words)}
MERGED = {
    word: name
    for name, words in {
        "Light": "light lightsleep n1n2 n12",
        "Deep": "deep deepsleep",
        "NREM": "nrem nremsleep nonrem nonremsleep",
        "Sleep": "sleep asleep",
    }.items()
    for word in words.split()
}
"""The merged classes, by their words without spaces."""
NO_STAGE = _any(
    "a art artefact artifact artefakt artifakt artefacto artefatto артефакт アーチファクト m mvt "
    "move movement mouve mouvement bewegung движение 体動 u unknown unknownstage undefined "
    "indeterminate inconclusive unscorable unscoreable unsure n na nan none null l x"
)
STAGE = _any(
    "stage schlafstadium slaapstadium sömnstadium søvnstadium stádium stadio stade estadio estágio "
    "etapa fase fáze faza vaihe univaihe evre стадия стадія фаза στάδιο 睡眠段階 段階 ステージ "
    "睡眠ステージ 睡眠分期 分期 睡眠阶段 阶段 수면단계 단계"
)
SLEEP = _any("sleep sommeil schlaf sueño sono sonno сон сна 睡眠 期 수면")
EPOCH = _any(
    "epoch epochs epoche epochen époque époques época épocas epocha epochy epoka epoki epok page "
    "pages seite seiten эпоха эпохи эпох эпохам эпохами епоха εποχή エポック 帧 에포크"
)
LENGTH = _any(
    "duration dur length len durée longueur dauer länge duración duração durata duur lengte längd "
    "varighet kesto délka trvání długość süre длительность продолжительность длина тривалість "
    "διάρκεια 持続時間 長 持续时间 时长 长度"
)
START = _any(
    "start begin début beginn startzeit anfangszeit inicio início inizio začátek początek начало "
    "開始 開始時刻 开始 开始时间"
)
END = _any(
    "end ends stop finish until ende endzeit fin fine fim einde slut konec koniec конец окончание "
    "終了 終了時刻 结束 结束时间"
)
TIME = _any(
    "time heure temps zeit uhrzeit hora tiempo tempo ora tijd tid aika čas czas idő zaman время "
    "час ώρα χρόνος 時刻 時間 时间 시간"
)
UNITS_S = {
    word: seconds
    for seconds, words in {
        1e-3: "ms msec millisecond milliseconds мс",
        1.0: "s sec secs second seconds sek sekunde sekunden sekund sekunder sekundy seconde "
        "secondes secondi seconden seg segundo segundos с сек секунд секунды 秒 초",
        60.0: "min mins minute minutes minuten minuter minut minuty minuti minuto minutos мин "
        "минут минуты 分 分钟 분",
        3600.0: "h hr hrs hour hours stunden heures horas",
    }.items()
    for word in _words(words)
}
