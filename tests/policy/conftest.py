from deploy.conftest import port, start

__all__ = ["port", "start"]
