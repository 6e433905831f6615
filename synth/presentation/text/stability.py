"""What is known of stability with resets, in words and tables."""

from rich.console import Group

from synth.presentation.text.tables import TextTable
from synth.presentation.text.terminal import page, verdict
from synth.results.certificate import CertificateData
from synth.results.design import ResultData
from synth.verification.stability.summary import PASSES_FREQUENCY_TEST


def certificate_view(certificate: CertificateData) -> Group:
    left_out = [f"- {sentence}" for sentence in certificate.left_out]
    return page(
        certificate.name,
        verdict(certificate.status, [certificate.statement], is_unsure=not certificate.proved),
        "\n".join(["The proof leaves out:", *left_out]) if left_out else None,
        _plants_table(certificate),
        "The margin is the worst eigenvalue over its rounding error. The frequency test is another "
        "test, of the continuous loop alone.",
    )


def _plants_table(certificate: CertificateData) -> TextTable:
    rows = [
        (
            proof.plant,
            proof.status,
            str(len(proof.states) or "–"),
            f"{proof.margin:.0e}" if proof.proved else "–",
            test.outcome,
        )
        for proof, test in zip(certificate.plants, certificate.frequency_tests, strict=True)
    ]
    return TextTable("With each plant", ("", "proof", "states", "margin", "frequency test"), rows)


def stability_sentence(result: ResultData) -> str | None:
    """A result that was saved by version 0.3 or earlier has only its frequency test."""
    if result.stability:
        return result.stability.text
    if (reset := result.problem.loop.reset) is None or all(reset.gamma == 1):
        return None
    has_passed = all(found.stability_test == "passed" for found in result.margins)
    known = PASSES_FREQUENCY_TEST if has_passed else "This file has no proof of stability."
    return f"{known} 'synth certify' tries a proof."
