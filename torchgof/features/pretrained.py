"""Models of transformers, sentence-transformers and timm, each with its own preprocessing."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchgof.features.networks import Network
from torchgof.io.items import item_kind
from torchgof.runtime.extras import import_extra

__all__ = ["SentenceFeatures", "TimmFeatures", "TransformerFeatures", "as_network"]

_IMAGENET = {"image_mean": [0.485, 0.456, 0.406], "image_std": [0.229, 0.224, 0.225]}
_NO_LIMIT = 10**6


def as_network(features: Any) -> Network | None:
    """`features` with their preprocessing, if they are a model of one of those libraries."""
    if isinstance(features, tuple) and len(features) == 2 and _is_transformer(features[0]):
        return TransformerFeatures(*features)
    if not isinstance(features, nn.Module):
        return None
    if hasattr(features, "encode") and hasattr(features, "max_seq_length"):
        return SentenceFeatures(features)
    if hasattr(features, "forward_head") and hasattr(features, "pretrained_cfg"):
        return TimmFeatures(features)
    return TransformerFeatures(features) if _is_transformer(features) else None


class SentenceFeatures(Network):
    """What `SentenceTransformer.encode` gives."""

    def __init__(self, model: Any, name: str = "the sentence transformer") -> None:
        super().__init__()
        self.model, self.name = model, name

    def forward(self, rows: Tensor | Sequence[Any]) -> Tensor:
        inputs = list(rows) if item_kind(rows) == "pictures" else self._texts(rows)
        return self.model.encode(inputs, convert_to_tensor=True, show_progress_bar=False).clone()


class TimmFeatures(Network):
    """The pooled features before a timm model's classifier, with its transform for evaluation."""

    def __init__(self, model: Any, name: str = "the timm model") -> None:
        super().__init__()
        data = import_extra("timm.data", "timm", name)
        self.model, self.name = model, name
        settings = data.resolve_model_data_config(model)
        self.transform = data.create_transform(**settings, is_training=False)
        self.mode = "L" if settings["input_size"][0] == 1 else "RGB"

    def forward(self, rows: Tensor | Sequence[Any]) -> Tensor:
        pixels = torch.stack([self.transform(i.convert(self.mode)) for i in self._pictures(rows)])
        maps = self.model.forward_features(self._placed(pixels))
        return self.model.forward_head(maps, pre_logits=True)


class TransformerFeatures(Network):
    """A model of transformers. An image gets its pooled output, and a text its mean token.

    Args:
        processor: Its image processor or tokenizer; by default the one saved with it.
        has_pooler: Whether its pooler has trained weights. If not, an image gets its first token.
    """

    def __init__(self, model: Any, processor: Any = None, *, has_pooler: bool = True) -> None:
        super().__init__()
        self.name = model.name_or_path or type(model).__name__
        self.model, self.has_pooler = model.base_model, has_pooler
        self._processors = {} if processor is None else dict.fromkeys((True, False), processor)

    def forward(self, rows: Tensor | Sequence[Any]) -> Tensor:
        takes_images = self.model.main_input_name == "pixel_values"
        if hasattr(self.model, "get_text_features"):  # two towers, as CLIP has
            takes_images = item_kind(rows) != "texts"
        return self._of_images(rows) if takes_images else self._of_texts(self._texts(rows))

    def _of_images(self, rows: Tensor | Sequence[Any]) -> Tensor:
        inputs = self._processor(images=True)(images=self._pictures(rows), return_tensors="pt")
        run = getattr(self.model, "get_image_features", self.model)
        output = run(pixel_values=self._placed(inputs["pixel_values"]))
        if isinstance(output, Tensor):
            return output
        if self.has_pooler and output.get("pooler_output") is not None:
            return output.pooler_output.flatten(1)
        states = output.last_hidden_state
        return states[:, 0] if states.ndim == 3 else states.mean((2, 3))

    def _of_texts(self, texts: list[str]) -> Tensor:
        tokenizer = self._processor(images=False)
        limits = (
            tokenizer.model_max_length,
            getattr(self.model.config, "max_position_embeddings", 0),
        )
        longest = min((limit for limit in limits if 0 < limit < _NO_LIMIT), default=512)
        # Padded here, since a language model's tokenizer has no token for it.
        tokens = tokenizer(texts, truncation=True, max_length=longest)["input_ids"]
        lengths, filler = [max(1, len(each)) for each in tokens], tokenizer.pad_token_id or 0
        ids = torch.tensor([each + [filler] * (max(lengths) - len(each)) for each in tokens])
        mask = self._placed((torch.arange(max(lengths)) < torch.tensor(lengths)[:, None]).long())
        inputs = {"input_ids": self._placed(ids), "attention_mask": mask}
        if hasattr(self.model, "get_text_features"):
            output = self.model.get_text_features(**inputs)
            return output if isinstance(output, Tensor) else output.pooler_output
        encoder = self.model.get_encoder() if self.model.config.is_encoder_decoder else self.model
        states = encoder(**inputs).last_hidden_state
        return (states * mask[..., None]).sum(1) / mask.sum(1, keepdim=True)

    def _processor(self, *, images: bool) -> Any:
        if images not in self._processors:
            self._processors[images] = self._saved_processor(images=images)
        return self._processors[images]

    def _saved_processor(self, *, images: bool) -> Any:
        library = import_extra("transformers", "transformers", self.name)
        kind, problem = library.AutoImageProcessor if images else library.AutoTokenizer, None
        try:
            if self.model.name_or_path:
                return kind.from_pretrained(self.model.name_or_path, trust_remote_code=False)
        except (OSError, ValueError) as error:
            problem = error
        advice = "pass features=(model, processor)"
        if not images:
            raise ValueError(f"there is no tokenizer for {self.name}; {advice}") from problem
        side = getattr(self.model.config, "image_size", 224)
        warnings.warn(
            f"There is no image processor for {self.name}, so images are resized to {side} pixels "
            f"and normalised as for ImageNet. For another, {advice}.",
            stacklevel=2,
        )
        return library.ViTImageProcessor(size={"height": side, "width": side}, **_IMAGENET)


def _is_transformer(model: object) -> bool:
    return all(hasattr(model, each) for each in ("config", "base_model", "main_input_name"))
