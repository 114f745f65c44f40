"""The routes of the outputs."""

from fastapi import APIRouter

from service.outputs import Outputs


def output_routes(outputs: Outputs) -> APIRouter:
    return APIRouter()
