"""The key `job` of a checkpoint's header. Its keys are the format, whatever `Job` calls its fields."""

from popsim._results.checkpoint.codec import Json
from popsim._results.job import Job


def write(job: Job) -> Json:
    return {
        "plot": job.plot,
        "trace": job.trace,
        "checkpoint_every": job.checkpoint_every,
        "files": job.files,
        "originals": job.originals,
        "modules": job.modules,
        "settled_scenario": job.settled_scenario,
        "engine_reason": job.engine_reason,
        "warnings": job.warnings,
        "seconds": job.seconds,
        "finished": job.finished,
    }


def read(stored: Json) -> Job:
    return Job(
        plot=stored["plot"],
        trace=stored["trace"],
        checkpoint_every=stored["checkpoint_every"],
        files=stored["files"],
        originals=stored["originals"],
        modules=stored["modules"],
        settled_scenario=stored.get("settled_scenario"),  # versions 1 and 2 lack it
        engine_reason=stored["engine_reason"],
        warnings=stored.get("warnings"),  # versions up to 4 lack it
        seconds=stored["seconds"],
        finished=stored["finished"],
    )
